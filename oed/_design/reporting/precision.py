"""What so many runs of a design's candidates will tell, together with its prior."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._candidates.experiments import Experiments
from ..._candidates.stack import Stack
from ..._criteria.traits import is_static
from ..._errors import InvalidInputError, NotEstimableError
from ..._feasible import Polytope
from ..._inference.covariance import Covariance
from ..._inference.precision import LinearModel, Precision
from ..._inference.strata import Stratum
from ..._linalg import dense, scale_rows
from ..._types import Array, Matrix
from ..problems import listed_problem
from ..specification import Specification

_VAGUE = 1e6  # times any candidate's variance: a row of the prior that only stands for ignorance


def plan_precision(design: Specification, amounts: Array) -> Precision:
    """For a listed design with one model, or a restriction, and the runs of each candidate."""
    require_static(design, "A report")
    model = _linear_model(design, amounts)
    if design.strata is not None:
        return Precision(model)
    # The design's own coordinates decide what is estimable, as they do for its criterion.
    try:
        problem = listed_problem(design, Polytope.simplex(len(amounts), design.total or 1.0), False)
    except NotEstimableError:  # no candidate measures anything
        return Precision(model)
    return Precision(model, Covariance(problem, amounts))


def require_static(design: Specification, feature: str) -> None:
    if not is_static(design.criterion):
        raise InvalidInputError(
            f"{feature} takes the parameters to stand still, but those of steady_state move by Q, "
            "and its filter draws on all earlier steps. `solution.value` is the filter's largest "
            "variance. For given periods, use oed.temporal.ar1."
        )


def is_dispersion_known(design: Specification) -> bool:
    parts = [design.candidates, *([] if design.prior is None else [design.prior])]
    return any(part.provenance.is_dispersion_known for part in parts)


class _WeightedRows(NamedTuple):
    """Row by row, as `LinearModel` has them; and the blocks by stratum."""

    rows: Matrix
    scales: Array
    runs: Array
    shares: Array
    units: dict[Hashable, Array]

    @classmethod
    def of(cls, stack: Stack, amounts: Array, units: Mapping[Hashable, Array]) -> "_WeightedRows":
        used = np.flatnonzero(amounts)
        stack = stack.take(used)
        owners = used.repeat(np.diff(stack.offsets))
        roots = np.sqrt(amounts[owners])
        by_row = {name: own[owners] for name, own in units.items()}
        rows = scale_rows(stack.whitened, roots)
        return cls(rows, stack.scales * roots, amounts[owners], stack.shares, by_row)

    def after(self, earlier: "_WeightedRows") -> "_WeightedRows":
        """Both together, each in blocks of its own."""
        units = {}
        for name, own in self.units.items():
            before = earlier.units.get(name, np.full(len(earlier.runs), -1))
            units[name] = np.append(before, own + before.max(initial=-1) + 1)
        if sparse.issparse(self.rows):
            rows = sparse.csr_array(sparse.vstack([sparse.csr_array(earlier.rows), self.rows]))
        else:
            rows = np.vstack([dense(earlier.rows), self.rows])
        scales, runs = np.append(earlier.scales, self.scales), np.append(earlier.runs, self.runs)
        return _WeightedRows(rows, scales, runs, np.append(earlier.shares, self.shares), units)


def _linear_model(design: Specification, amounts: Array) -> LinearModel:
    candidates, prior = design.candidates, design.prior
    units = {} if design.units is None else dict(zip(design.ratios, design.units.T, strict=True))
    made = _WeightedRows.of(candidates.stack, amounts, units)
    beliefs: Matrix = np.zeros((0, len(candidates.parameters)))
    if prior is not None:
        is_belief = prior.known.is_belief | _is_vague(prior, candidates)
        beliefs = prior.weighted.take(np.flatnonzero(is_belief)).whitened
        earlier = np.where(is_belief, 0.0, prior.known.runs)
        made = made.after(_WeightedRows.of(prior.stack, earlier, design.earlier_units))
    return LinearModel(
        rows=made.rows,
        scales=made.scales,
        runs=made.runs,
        observations=float(made.runs.sum()),
        beliefs=beliefs,
        strata=tuple(
            Stratum(name, own, design.ratios[name], made.shares) for name, own in made.units.items()
        ),
        is_dispersion_known=is_dispersion_known(design),
        is_differenced=candidates.provenance.is_differenced,
    )


def _is_vague(prior: Experiments, candidates: Experiments) -> Array:
    stack = prior.stack
    if prior.provenance.families:  # whose variances are the model's
        return np.zeros(len(prior), bool)
    usual = np.max(candidates.stack.variances, initial=0.0)
    return np.asarray(np.bincount(stack.owners, stack.variances <= _VAGUE * usual, len(prior)) == 0)
