"""The effects that a plan is to detect, and the power of their tests."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._candidates.model import WITHOUT_RESPONSES
from ..._checks import is_by_name
from ..._errors import InvalidInputError
from ..._inference.power import t_test_power
from ..._inference.precision import Precision
from ..._scalars import as_positive
from ..._tables.lookup import Lookup
from ..._types import Array
from ..specification import Specification
from .factor_tests import factor_table, split_factor_effects, terms_of
from .targets import split_targets, target_names, target_rows

ALPHA = 0.05


class Hypotheses(NamedTuple):
    """A user's `effect`, `sigma` and `alpha`, checked. An effect that was not given is NaN.

    Attributes:
        terms: That of each coefficient.
        targets: That of each of `target_names`.
        factors: Those of the categorical terms that were named.
    """

    terms: Array
    targets: Array
    factors: dict[str, Array]
    sigma: float
    alpha: float

    @classmethod
    def of(cls, design: Specification, effect: Any, sigma: Any, alpha: Any) -> "Hypotheses":
        sigma = as_sigma(design, sigma)
        alpha = as_positive(alpha, "alpha must be a positive number below 1", below=1.0)
        if not is_by_name(effect):
            terms = by_term(design, effect, "effect")
            return cls(terms, np.full(len(target_names(design)), terms[0]), {}, sigma, alpha)
        effect, targets = split_targets(design, effect, "effect")
        effect, factors = split_factor_effects(design, effect)
        categorical = [term.name for term in terms_of(design)]
        return cls(by_term(design, effect, "effect", categorical), targets, factors, sigma, alpha)

    def powers(self, design: Specification, precision: Precision) -> dict[Any, float]:
        """By name, for each effect that was given. It is NaN where there can be no test."""
        ratios = self.terms / (self.sigma * precision.standard_errors())
        terms = t_test_power(ratios, precision.degrees_of_freedom(), self.alpha)
        targets = target_rows(design, precision, self.targets, self.sigma, self.alpha)[:, 3]
        names = [*design.candidates.parameters, *target_names(design)]
        rows = zip(names, [*self.terms, *self.targets], [*terms, *targets], strict=True)
        found = {name: float(power) for name, effect, power in rows if effect > 0}
        if self.factors:
            table = factor_table(design, precision, self.factors, np.nan, self.sigma, self.alpha)
            columns = table.to_dict()
            factors = dict(zip(columns["term"], columns["power"], strict=True))
            found |= {name: factors[name] for name in self.factors}
        return found


def as_sigma(design: Specification, sigma: Any) -> float:
    """By default, that of the fit which the design follows."""
    return design.sigma if sigma is None else as_positive(sigma, "sigma must be a positive number")


def by_term(design: Specification, given: Any, what: str, suggested: Sequence[str] = ()) -> Array:
    """From one positive number, or from a mapping with some terms. The others get NaN.

    Args:
        suggested: Further names that a misspelt one may stand for. The mapping has none of them.
    """
    terms = tuple(design.candidates.parameters)
    if not is_by_name(given):
        return np.full(len(terms), as_positive(given, f"{what} must be a positive number"))
    sizes = np.full(len(terms), np.nan)
    lookup = Lookup(tuple(dict.fromkeys([*terms, *suggested])), "term")
    for name, size in given.items():
        requirement = f"The {what} of {name!r} must be a positive number"
        sizes[lookup.position(name)] = as_positive(size, requirement)
    return sizes


def has_tests(design: Specification) -> bool:
    """Whether its observations can be counted, those of the prior too."""
    return design.candidates.has_responses and (design.prior is None or design.prior.has_responses)


def require_tests(design: Specification) -> None:
    if not has_tests(design):
        raise InvalidInputError(
            f"{WITHOUT_RESPONSES} to count, so a report has no degrees of freedom and no power, "
            "and takes no effect or alpha. Use its standard_errors."
        )
