"""Counts by link, which remember their periods."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

from .._types import Array
from ._topology import Pair


class Counts(dict[Pair, float | Array]):
    """What `read_counts` returns: a dict from each link to its count, or to one for each period.

    NaN is a gap. Change or delete entries as in any dict.

    Attributes:
        periods: The periods' labels; empty without periods. `copy` and `|` keep them.
    """

    def __init__(
        self, counts: Mapping[Pair, float | Array] | None = None, periods: Iterable[str] = ()
    ) -> None:
        super().__init__(counts or {})
        self.periods = tuple(periods)

    def copy(self) -> Self:
        return type(self)(self, self.periods)

    def __or__(self, other: Mapping[Any, Any]) -> Self:  # type: ignore[override]
        return type(self)({**self, **other}, self.periods)
