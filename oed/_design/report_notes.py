"""What a printed report says besides its terms: the target, the tests and a run's deviation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._inference.power import t_test_power
from .._inference.precision import Precision
from .._scalars import as_positive
from .._types import Array
from .precision import is_dispersion_known, target_matrix
from .specification import Specification

_MOST_TARGETS = 20  # columns of K that get a row each


def target_names(design: Specification) -> list[str]:
    """Those of the rows that a report has for Kᵀθ."""
    K = target_matrix(design)
    count = 0 if K is None else min(K.shape[1], _MOST_TARGETS)
    return ["target"] if count == 1 else [f"target {column + 1}" for column in range(count)]


def split_effects(design: Specification, effect: Any) -> tuple[Any, Array]:
    """What `effect` says of the terms, and the effect of each row of the target."""
    names = target_names(design)
    if not hasattr(effect, "items"):
        return effect, np.full(len(names), as_positive(effect, "effect must be a positive number"))
    rest, sizes = dict(effect.items()), np.full(len(names), np.nan)
    for place, name in enumerate(names):
        if name in rest and name not in design.candidates.parameters:
            sizes[place] = as_positive(rest.pop(name), f"The effect of {name!r} must be positive")
    return rest, sizes


def target_rows(
    design: Specification, precision: Precision, effects: Array, sigma: float, alpha: float
) -> Array:
    """A standard error, an effect, degrees of freedom and a power for each of `target_names`."""
    K = target_matrix(design)
    if K is None:
        return np.zeros((0, 4))
    K = K[:, :_MOST_TARGETS]
    errors, freedom = sigma * precision.standard_errors(K), precision.degrees_of_freedom(K)
    with np.errstate(divide="ignore"):  # a column of zeros
        power = t_test_power(effects / errors, freedom, alpha)
    return np.column_stack([errors, effects, freedom, power])


def efficiency_note(design: Specification, efficiencies: Mapping[str, float]) -> str:
    shares = {
        letter: f"{letter} {share:.1%}" for letter, share in efficiencies.items() if share >= 0
    }
    if target_matrix(design) is None:
        return ", ".join(shares.values())
    purposes = {"DA": "for the target", "IG": "for predictions"}
    groups = {
        text: [shares[k] for k in letters if k in shares] for letters, text in purposes.items()
    }
    return "; ".join(f"{', '.join(own)} {text}" for text, own in groups.items() if own)


def tests_note(design: Specification, sigma: float, alpha: float) -> str:
    if not is_dispersion_known(design):
        return f"two-sided, alpha = {alpha:.3g}, sigma = {sigma:g}"
    return f"two-sided z-tests, alpha = {alpha:.3g}" + f", sigma = {sigma:g}" * (sigma != 1)


def deviation_notes(design: Specification, amounts: Array, sigma: float) -> list[str]:
    """What sigma multiplies, wherever it is not simply the standard deviation of a run."""
    candidates, prior, notes = design.candidates, design.prior, []
    variances = candidates.stack.variances[amounts[candidates.stack.owners] > 0]
    if candidates.provenance.families:
        family = " or ".join(sorted(candidates.provenance.families))
        if sigma != 1:
            notes.append(
                f"a run's standard deviation is {sigma:g} times that of its {family} model"
            )
    elif candidates.has_responses and (variances != 1).any():
        stated = np.sqrt(variances)
        note = f"a run's standard deviation is {_span(sigma * stated)}"
        notes.append(f"{note}: sigma times the stated {_span(stated)}")
    if sigma != 1 and prior is not None and prior.known.is_belief.any():
        notes.append("sigma also multiplies the standard deviations of the prior")
    return notes


def _span(values: Array) -> str:
    return " to ".join(dict.fromkeys(f"{value:.4g}" for value in (values.min(), values.max())))
