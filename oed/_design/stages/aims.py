"""What a study must reach to be large enough, and how far a plan is from that."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._checks import is_by_name
from ..._errors import InvalidInputError
from ..._inference.precision import Precision
from ..._scalars import as_positive
from ..._types import Array
from ..reporting.hypotheses import ALPHA, Hypotheses, as_sigma, by_term, require_tests
from ..reporting.precision import plan_precision
from ..reporting.report import MOST_PARAMETERS
from ..reporting.targets import split_targets, target_matrix, target_names
from ..specification import Specification

_ROUNDING = 1e-9  # so that a plan whose standard error is exactly the aim reaches it


class Standing(NamedTuple):
    """How a plan does on one aim.

    Attributes:
        progress: The information that it has, over what the aim takes. It is 1 where the aim is
            just reached, and grows about as the runs do.
        words: Such as "the power for x is 64.2%".
    """

    progress: float
    words: str

    @property
    def is_reached(self) -> bool:
        return self.progress >= 1 - _ROUNDING


@dataclass(frozen=True)
class Aim:
    """The arguments of `Design.enough`. All that are given must be reached, in every scenario."""

    power: float | None
    effect: Any
    sigma: float | None
    alpha: float | None
    standard_error: Any
    value: float | None

    def check(self, design: Specification) -> None:
        """So that no solve is spent on a mistake."""
        if self.power is None and self.standard_error is None and self.value is None:
            raise InvalidInputError("Give `enough` an aim: a power, a standard_error or a value.")
        if self.power is None and (self.effect is not None or self.alpha is not None):
            raise InvalidInputError(
                "effect and alpha belong to a power. Give one, as in power=0.8."
            )
        if self.value is not None:
            as_positive(self.value, "value must be a positive number")
            if design.is_relative:
                raise InvalidInputError(
                    "The value of this maximin design is relative to each scenario's optimum, so "
                    "more runs do not lower it. Aim at a standard_error or a power."
                )
        if self.is_of_value and self.sigma is not None:
            raise InvalidInputError("sigma has no effect on a criterion's value. Leave it out.")
        for model in () if self.is_of_value else design.leaves():
            if len(model.candidates.parameters) > MOST_PARAMETERS:
                raise InvalidInputError(
                    f"A power or a standard_error is for up to {MOST_PARAMETERS:,} parameters. "
                    "For more, aim at a value."
                )
            if self.standard_error is not None:
                as_sigma(model, self.sigma)
                self._largest_errors(model)
            if self.power is not None:
                alpha = self._tests(model).alpha
                if as_positive(self.power, "power must lie between 0 and 1", below=1.0) <= alpha:
                    raise InvalidInputError(f"power must be above alpha, which is {alpha:g}.")

    @property
    def is_of_value(self) -> bool:
        """Whether the criterion is all that matters."""
        return self.power is None and self.standard_error is None

    def standing(self, design: Specification, amounts: Array, value: float) -> Standing:
        """The worst, for a plan with this value on a listed design or a restriction."""
        found = []
        if self.value is not None:
            found.append(Standing(self.value / value, f"the value is {value:.6g}"))
        for model in () if self.is_of_value else design.leaves():
            own = design.candidates.weights_for(model.candidates, amounts)
            precision = plan_precision(model, own)
            if self.power is not None:
                found += self._powers(model, precision, self.power)
            if self.standard_error is not None:
                found += self._errors(model, precision)
        return min(found)

    def _powers(self, model: Specification, precision: Precision, aim: float) -> Iterator[Standing]:
        tests = self._tests(model)
        lowest = ndtri(tests.alpha)
        for name, power in tests.powers(model, precision).items():
            if math.isnan(power):
                yield Standing(0.0, f"{name} cannot be tested")
            else:
                # The probit of a power grows about as the root of the information.
                reached = max(ndtri(min(power, 1 - 1e-16)) - lowest, 0.0) / (ndtri(aim) - lowest)
                yield Standing(float(reached**2), f"the power for {name} is {power:.1%}")

    def _errors(self, model: Specification, precision: Precision) -> Iterator[Standing]:
        errors, K = precision.standard_errors(), target_matrix(model)
        names = [*model.candidates.parameters, *target_names(model)]
        if K is not None:
            errors = np.append(errors, precision.standard_errors(K))
            names += [f"target {k + 1}" for k in range(len(target_names(model)), K.shape[1])]
        errors = errors * as_sigma(model, self.sigma)
        for name, error, most in zip(names, errors, self._largest_errors(model), strict=True):
            if error == math.inf and most > 0:
                yield Standing(0.0, f"{name} cannot be estimated")
            elif most > 0:
                progress = (most / max(error, 1e-100 * most)) ** 2
                yield Standing(float(progress), f"the standard error of {name} is {error:.4g}")

    def _tests(self, model: Specification) -> Hypotheses:
        """One effect is for the target, if there is one."""
        require_tests(model)
        effect: Any = 1.0 if self.effect is None else self.effect
        if not is_by_name(effect) and target_names(model):
            effect = dict.fromkeys(target_names(model), effect)
        if is_by_name(effect) and not len(effect):
            raise InvalidInputError("effect names no term. Give one number, or name some terms.")
        return Hypotheses.of(model, effect, self.sigma, ALPHA if self.alpha is None else self.alpha)

    def _largest_errors(self, model: Specification) -> Array:
        """For the terms and then the target, as one effect is. NaN where there is no aim."""
        given, K = self.standard_error, target_matrix(model)
        requirement = "standard_error must be a positive number"
        targets = np.full(0 if K is None else K.shape[1], np.nan)
        if is_by_name(given):
            if not len(given):
                raise InvalidInputError(f"{requirement}, or name some terms.")
            given, named = split_targets(model, given, "standard_error")
            targets[: len(named)] = named
        elif K is not None:
            given, targets[:] = {}, as_positive(given, requirement)
        return np.append(by_term(model, given, "standard_error"), targets)
