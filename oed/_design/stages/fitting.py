"""Fitting a design's model to a table of runs and their responses."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._candidates.curves import mean_guess
from ..._candidates.model import WITHOUT_RESPONSES
from ..._criteria.traits import basis_of
from ..._errors import InvalidInputError
from ..._inference.estimate import names_of
from ..._inference.likelihood import Likelihood
from ..._inference.observed import likelihood_of
from ..._inference.regression import regress
from ..._inference.result import MOST_COVARIED, Estimate, of_contrasts
from ..._linalg import dense
from ..._parallel import suitable_threads
from ..._types import Array, Matrix
from ..reporting.precision import is_dispersion_known, require_static
from ..reporting.targets import target_matrix
from ..specification import Specification
from .earlier import earlier_runs
from .responses import Sheet, observed_in, read_sheet


def fit(design: Specification, table: Any, response: Any) -> Estimate:
    """All that lies behind `Design.fit`."""
    models = [model.whole for model in design.whole.leaves()]
    model = models[0]
    sheet = read_sheet(table, response, model.factors)
    likelihood = _likelihood(model, sheet)
    guesses = [_guess(each) for each in models]
    if len(models) > 1:
        _require_one_model(design, models, sheet, likelihood)
    basis, K = basis_of(model.criterion), _target(models)
    with suitable_threads(likelihood.size):
        names = model.candidates.parameters
        found = regress(likelihood, guesses, names, basis if K is None else K)
    shared = {"sigma": found.sigma, "_ratios": found.ratios, "_runs": likelihood.total}
    target = None
    if K is not None:
        target = of_contrasts(found.contrasts(K), names_of(model.candidates, K), **shared)
    return of_contrasts(
        found.contrasts(basis),
        names_of(model.candidates, basis),
        _target=target,
        _guess=mean_guess(model.candidates),
        _table=sheet.table,
        _responses=tuple(sheet.columns),
        **shared,
    )


def _likelihood(design: Specification, sheet: Sheet) -> Likelihood:
    require_static(design, "A fit")
    if not design.candidates.has_responses:
        raise InvalidInputError(
            f"{WITHOUT_RESPONSES} to fit. Fit the model by its own likelihood; `report()` gives "
            "the standard errors to expect."
        )
    if len(design.candidates.parameters) > MOST_COVARIED:
        raise InvalidInputError(
            f"A fit is of up to {MOST_COVARIED:,} parameters. For more, use solution.estimate, "
            "which takes the variances as known."
        )
    parts, earlier = [observed_in(design, sheet)], earlier_runs(design, sheet)
    parts += [] if earlier is None else [earlier]
    ratios = design.ratios
    if any(part.experiments.provenance.families for part in parts):
        if any(ratios.values()):
            raise InvalidInputError(
                "A family in random blocks is a generalised linear mixed model, which oed plans "
                "for but does not fit. Use a fitting package, such as lme4's glmer; or fit a "
                "design with fixed blocks, oed.Blocks(sizes)."
            )
        ratios = {name: ratio for name, ratio in ratios.items() if ratio is None}
    is_known = is_dispersion_known(design)
    return likelihood_of(parts, design.prior, ratios, is_dispersion_known=is_known)


def _guess(design: Specification) -> Array:
    guesses = design.candidates.provenance.guesses
    return guesses[0].values if guesses else np.zeros(len(design.candidates.parameters))


def _target(models: Sequence[Specification]) -> Matrix | None:
    """The K that they all share, as a matrix."""
    first, *others = map(target_matrix, models)
    if first is None or any(
        K is None or not np.array_equal(dense(K), dense(first)) for K in others
    ):
        return None
    return first


def _require_one_model(
    design: Specification, models: Sequence[Specification], sheet: Sheet, first: Likelihood
) -> None:
    """Scenarios that differ only in their guesses, targets or ratios have one fit."""
    for model in models[1:]:
        is_same = tuple(model.candidates.parameters) == tuple(models[0].candidates.parameters)
        if is_same:
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # said already
                is_same = first.agrees(_likelihood(model, sheet), _guess(model))
        if not is_same:
            name = next(iter(design.scenarios))
            raise InvalidInputError(
                "The scenarios have different models, and oed does not choose among models. Fit a "
                f"scenario's own, as in design.designs[{name!r}].fit(table, response)."
            )
