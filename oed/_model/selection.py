"""Selecting experiments or weights, by position or by name."""

import difflib
from collections.abc import Hashable
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from .._errors import InvalidInputError
from .._frozen import Frozen
from .._types import Array
from .names import Names, preview, same_names

_MOST_COMPARED = 5000  # names searched for a near match


class Lookup(Frozen):
    """Finds the position of a name. The table is built on first use."""

    names: Names
    kind: str

    def __init__(self, names: Names, kind: str) -> None:
        self._set(names=names, kind=kind)

    def __reduce__(self) -> tuple[Any, ...]:
        return Lookup, (self.names, self.kind)

    @cached_property
    def _table(self) -> dict[Hashable, int]:
        return {name: position for position, name in enumerate(self.names)}

    def position(self, name: Any) -> int:
        """Where `name` stands; an unknown one is an error that offers near matches."""
        try:
            if isinstance(self.names, range) and isinstance(name, int | np.integer):
                return self.names.index(int(name))
            return self._table[name]
        except (KeyError, TypeError, ValueError):
            known = {str(known): known for known in islice(self.names, _MOST_COMPARED)}
            near = [known[text] for text in difflib.get_close_matches(str(name), known)]
            hint = f"Did you mean {' or '.join(map(repr, near))}?" if near else ""
            raise InvalidInputError(
                f"No {self.kind} is named {name!r}. "
                + (hint or f"The names are {preview(self.names)}.")
            ) from None

    def check_order(self, labels: Any) -> None:
        """Refuse a pandas index that holds these names in another order."""
        given = labels.tolist()
        if not same_names(given, self.names) and set(given) == set(self.names):
            raise InvalidInputError(
                f"The Series has its labels in the order {preview(given)}, but the weights are "
                f"in the order {preview(self.names)}. Reorder it with .loc[list(names)], or "
                "use .to_numpy() to go by position."
            )


class ByName:
    """The `.loc` of something that is indexed by position. A tuple is one name."""

    __iter__ = None  # or Python would iterate by looking up 0, 1, 2, ...

    def __init__(self, owner: Any, lookup: Lookup) -> None:
        self._owner, self._lookup = owner, lookup

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str | bytes | tuple | frozenset) or not np.iterable(key):
            return self._owner[self._lookup.position(key)]
        names = list(key)
        if names and all(isinstance(name, bool | np.bool_) for name in names):
            return self._owner[np.array(names)]  # a mask, not the names 0 and 1
        return self._owner[[self._lookup.position(name) for name in names]]


def positions(index: Any, length: int, kind: str) -> int | Array:
    """What an integer, a slice, a list of positions or a mask selects; an `int` for the first."""
    if isinstance(index, slice):
        try:
            return np.arange(*index.indices(length))
        except (TypeError, ValueError):
            raise _not_positions(index, kind) from None
    try:
        chosen = np.asarray(None if isinstance(index, tuple) else index)
    except ValueError:
        raise _not_positions(index, kind) from None
    if chosen.dtype.kind == "b" and chosen.ndim == 1:
        if len(chosen) != length:
            raise InvalidInputError(f"The mask has length {len(chosen)}, for {length} {kind}.")
        return np.flatnonzero(chosen)
    if chosen.ndim > 1 or (chosen.size and chosen.dtype.kind not in "iu"):
        raise _not_positions(index, kind)
    outside = (chosen < -length) | (chosen >= length)
    if outside.any():
        raise PositionError(f"Position {chosen[outside][0]} is outside the {length} {kind}.")
    chosen = chosen.astype(np.int64) % max(length, 1)
    return chosen if chosen.ndim else int(chosen)


class PositionError(InvalidInputError, IndexError):
    """A position out of range, which Python expects to be an `IndexError`."""


def _not_positions(index: Any, kind: str) -> InvalidInputError:
    return InvalidInputError(
        f"Select {kind} by a position, a slice, a list of positions or a mask, not by {index!r}. "
        "To select by name, use .loc[...]."
    )
