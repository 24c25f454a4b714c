"""Constraints on a design's efficiency under another criterion or model."""

from typing import Any, Generic, NoReturn, TypeVar, cast

from .._errors import InvalidInputError
from .._scalars import as_number
from .._stored import Facade, Stored, forwarded, stored, unwrap, wrap
from .specification import Limit, Specification

D = TypeVar("D", bound=Facade[Specification])  # `Design`, which imports this module


class EfficiencyLimit(Facade[Limit], Generic[D], shows=Limit):
    """The constraint that `design`'s value is at most its optimum over `share`."""

    share: float = forwarded()

    def __init__(self, design: D, share: float) -> None:
        self._show(Limit(unwrap(design), share))

    @property
    def design(self) -> D:
        """The design under which the efficiency is measured."""
        return cast(D, wrap(Facade, self._record.design))

    def __bool__(self) -> NoReturn:
        raise InvalidInputError(
            "A limit on an efficiency is neither true nor false. Pass it to subject_to."
        )

    def __repr__(self) -> str:
        name = self._record.design.criterion.name
        return f"<Constraint: {name}-efficiency at least {self.share:g}>"


@stored("efficiency", "_design")
class Efficiency(Stored, Generic[D]):
    """`design.efficiency`. Compare it with a number, as in `design.efficiency >= 0.9`."""

    _design: D
    __array_ufunc__ = None  # so that a NumPy number on the left comes to __ge__

    def __init__(self, design: D) -> None:
        self._set(_design=design)

    def __ge__(self, share: float) -> EfficiencyLimit[D]:
        requirement = "An efficiency is a number between 0 and 1, such as 0.9 for 90%"
        return EfficiencyLimit(self._design, as_number(share, requirement, 0, 1))

    def __le__(self, share: Any) -> NoReturn:
        raise InvalidInputError(
            "An efficiency can only be required to be at least some number: use >=."
        )

    __lt__ = __gt__ = __eq__ = __le__

    def __repr__(self) -> str:
        return f"<The efficiency under {self._design!r}>"
