"""Experiments with their values, and the likelihood that they make."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._candidates.curves import curves_of
from .._candidates.experiments import Experiments
from .._candidates.family import outside_range
from .._errors import InvalidInputError
from .._linalg import dense, ranges
from .._tables.names import Names
from .._types import Array
from .likelihood import Likelihood, Sample
from .strata import Stratum


class Observed(NamedTuple):
    """Experiments that were made.

    Attributes:
        values: One for each row, which is NaN if it was not measured.
        runs: For each experiment, of how many runs its values are the mean.
        labels: What a message calls each experiment, after the `noun`.
        units: By stratum, the number of each experiment's block. No two parts share a block.
    """

    experiments: Experiments
    values: Array
    runs: Array
    noun: str
    labels: Names
    units: Mapping[Hashable, Array] = {}


def likelihood_of(
    parts: Sequence[Observed],
    prior: Experiments | None,
    ratios: Mapping[Hashable, float | None],
    *,
    is_dispersion_known: bool,
) -> Likelihood:
    """Join the parts and the prior's beliefs. `ratios` are guesses, or None for fixed shifts."""
    samples: list[Sample] = []
    units: dict[Hashable, list[Array]] = {name: [] for name in ratios}
    first_unit, shares = 0, []
    for part in parts:
        for sample, owners in _samples(part):
            samples.append(sample)
            shares.append(1 / np.bincount(owners)[owners])
            for name, found in units.items():
                own = part.units[name][owners] if name in part.units else np.full(len(owners), -1)
                found.append(np.where(own < 0, -1, own + first_unit))
        first_unit += max((int(own.max()) + 1 for own in part.units.values()), default=0)
    rows, believed = np.zeros((0, len(parts[0].experiments.parameters))), np.zeros(0)
    if prior is not None and prior.known.is_belief.any():
        beliefs = prior.take_rows(np.flatnonzero(prior.known.is_belief))
        rows, believed = dense(beliefs.weighted.whitened), beliefs.weighted_values
    return Likelihood(
        samples=samples,
        beliefs=rows,
        believed=believed,
        total=float(sum(part.runs.sum() for part in parts)),
        strata=tuple(
            Stratum(name, np.concatenate(units[name]), ratio, np.concatenate(shares))
            for name, ratio in ratios.items()
        ),
        is_dispersion_known=is_dispersion_known,
    )


def _samples(part: Observed) -> list[tuple[Sample, Array]]:
    """Return a sample for each curve, with the experiment of each of its values."""
    offsets, found = part.experiments.stack.offsets, []
    for chosen, curve in curves_of(part.experiments):
        heights = np.diff(offsets)[chosen]
        values = part.values[ranges(offsets[chosen], heights)]
        measured = np.flatnonzero(~np.isnan(values))
        y, owners = values[measured], chosen.repeat(heights)[measured]
        if curve.family is not None:
            is_wrong, allowed = outside_range(curve.family, y)
            if is_wrong.any():
                first = int(is_wrong.argmax())
                raise InvalidInputError(
                    f"The response of {part.noun} {part.labels[int(owners[first])]!r} is "
                    f"{y[first]:g}, but a {curve.family} response must be {allowed}."
                )
        if measured.size:
            found.append((Sample(curve, measured, y, part.runs[owners]), owners))
    return found
