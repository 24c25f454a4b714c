"""The head of a printed report: the efficiencies, the tests and a run's deviation."""

from collections.abc import Mapping

import numpy as np

from ..._types import Array
from ..specification import Specification
from .precision import is_dispersion_known
from .targets import target_matrix


def efficiency_note(design: Specification, efficiencies: Mapping[str, float]) -> str:
    known = {name: f"{name} {value:.1%}" for name, value in efficiencies.items() if value >= 0}
    if target_matrix(design) is None:
        return ", ".join(known.values())
    purposes = {"DA": "for the target", "IG": "for predictions"}
    groups = {text: [known[k] for k in letters if k in known] for letters, text in purposes.items()}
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
