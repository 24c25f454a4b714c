"""Evaluating the formula of some candidates at other settings."""

from typing import Any

import numpy as np

from ..._errors import InvalidInputError
from ..._linalg import dense
from ..._regions.domain import Domain
from ..._tables.settings import read_table, require_columns
from ..._types import Array, Frame
from ..model import Model, ModelOutput
from ..row_function import RegionRows, RememberedRows
from ..stack import Stack
from .factors import used_columns
from .levels import as_type, common_type
from .origin import Origin
from .polynomial import Polynomial
from .read import coded
from .region_rows import PolynomialRows, Variance, constant_variance

_REPEATED = 1e-9  # of a column's largest entry: evaluations differ by rounding alone


class Formula(Model):
    """The one formula behind some candidates, checked to code each row whatever the others."""

    def __init__(self, origin: Origin, stack: Stack) -> None:
        self.codings = [origin.codings[number] for number in np.unique(origin.numbers)]
        first = self.coding = self.codings[0]
        if origin.numbers.min() < 0 or not all(
            other.terms == first.terms and other.response.agrees(first.response, variance=False)
            for other in self.codings
        ):
            raise InvalidInputError(
                "These candidates were joined from different models, or with plain experiments. "
                "Call `at` on the part whose model you mean."
            )
        own = np.flatnonzero(origin.numbers == origin.numbers.min())
        X = dense(stack.X[own])
        # A term that looks at other rows gives itself away at its extremes.
        extremes = np.union1d(X.argmin(axis=0), X.argmax(axis=0))
        self.X, self.rows = X[extremes], origin.rows[own[extremes]]
        self.checked = False
        self.guess = first.response.guess

    @property
    def factors(self) -> tuple[Any, ...]:
        return tuple(self.coding.table.columns)

    def rows_on(self, domain: Domain, points: Array, stack: Stack) -> RegionRows:
        def evaluate(new: Array) -> Stack:
            return self.at(domain.frame(new)).stack

        coding, given = self.coding, self._variance()
        box = domain.hull.box
        polynomial = Polynomial.fitted(coding, domain.factors, box, points, dense(stack.X))
        if polynomial is None:
            return RememberedRows(domain, points, stack, evaluate, constant_variance(coding, given))
        return PolynomialRows(domain, points, polynomial, coding, given)

    def at(self, settings: Any, variance: Any = None) -> ModelOutput:
        coding = self.coding
        variance = self._variance() if variance is None else variance
        if coding.context or not self.checked:  # a context can change at any time
            self._require_repeatable()
        settings = read_table(settings, "Candidates.at")
        table = self._typed(settings)
        X, new = coding.applied(table)
        if new.columns != coding.columns:
            raise InvalidInputError(
                f"At these settings the formula has the columns {list(new.columns)}, not "
                f"{list(coding.columns)}. Give each factor the type that it had."
            )
        new = coding.changed(table=table, response=coding.response.with_variance(variance))
        return coded(X, new, settings, variance)

    def _typed(self, settings: Frame) -> Frame:
        """Return the columns that the formula reads, in the types that they first had."""
        coding = self.coding
        require_columns(settings, coding.table.columns)
        table = used_columns(settings[list(coding.table.columns)], coding.code)
        for name, dtype in coding.table.dtypes.items():
            if dtype.kind in "iuf" and table[name].dtype.kind not in "biuf":
                try:
                    table[name] = table[name].astype(np.float64)
                except (TypeError, ValueError):
                    raise InvalidInputError(f"Factor {name!r} must hold numbers.") from None
            elif dtype == "category":
                known = [other.table[name] for other in self.codings if name in other.table]
                table[name] = as_type(
                    table[name], common_type([*known, table[name].astype(object)])
                )
            if name in coding.state.levels:
                _require_levels(table[name], coding.state.levels[name])
        return table

    def _variance(self) -> Variance:
        response = self.coding.response
        if response.per_row or not all(c.response.agrees(response, True) for c in self.codings):
            reason = "was given row by row, or differs between the tables that were joined"
        elif response.given.get("variance", 1) is None:
            reason = "was a function that a pickle could not hold"
        else:
            return response.given.get("variance")
        raise InvalidInputError(
            f"The variance {reason}, so it is unknown at other settings. Pass variance to `at`, "
            "or give from_formula a number or a function of the point."
        )

    def _require_repeatable(self) -> None:
        groups = [np.arange(len(self.X))]
        if not self.checked:
            groups += [np.array([row]) for row in {0, len(self.X) // 2, len(self.X) - 1}]
        if not all(map(self._repeats, groups)):
            raise InvalidInputError(
                f"The formula {self.coding.formula!r} does not give its own rows again. If a term "
                "depends on the whole table, as x - x.mean() does, write it with center(x), "
                "scale(x) or fixed numbers. If its context has changed, or was lost in a pickle, "
                "call from_formula again."
            )
        self.checked = True

    def _repeats(self, group: Array) -> bool:
        coding, stored = self.coding, self.X[group]
        try:
            X, _ = coding.applied(coding.table.iloc[self.rows[group]].reset_index(drop=True))
        except InvalidInputError:
            return False
        allowed = _REPEATED * abs(self.X).max(axis=0)
        return X.shape == stored.shape and bool((abs(X - stored) <= allowed).all())


def _require_levels(column: Any, levels: list[Any]) -> None:
    known = column.isin(levels).to_numpy()
    if not known.all():
        raise InvalidInputError(
            f"Factor {column.name!r} is {column.tolist()[known.argmin()]!r} in row "
            f"{known.argmin()}, but the model has only the levels {levels}."
        )
