"""Choosing how the swaps of a problem are priced."""

from ..._criteria.dense import UpdatableModel
from .by_solves import BySolves
from .effort import Effort
from .exchanges import (
    Afresh,
    BatchedExchanges,
    Exchanges,
    Joint,
    LowRankExchanges,
    RankOneExchanges,
)
from .incumbent import Incumbent
from .site_exchanges import AmongMeasurements, OnDiagonal, RaggedExchanges
from .structure import Structure


def fastest_exchanges(best: Incumbent, structure: Structure, effort: Effort) -> Exchanges:
    """The fastest neighbourhood that the problem allows."""
    objective, model = best.task.objective, structure.dense
    if structure.terms:
        pairs = zip(objective.terms, structure.terms, strict=True)
        parts = [fastest_exchanges(best.for_term(term), view, effort) for term, view in pairs]
        if all(part.has_closed_form for part in parts):
            return Joint(best, effort, parts)
        return Afresh(best, effort)
    if structure.diagonal is not None:
        return OnDiagonal(best, effort, structure.diagonal)
    if structure.sites is not None and structure.is_among_measurements:
        return AmongMeasurements(best, effort, structure.sites)
    if model is None:
        if structure.ragged is not None:
            return RaggedExchanges(best, effort, structure.ragged)
        solves = structure.solves
        return Afresh(best, effort) if solves is None else BySolves(best, effort, solves)
    if isinstance(model, UpdatableModel) and model.rows.shape[1] == 1:
        return RankOneExchanges(best, effort, model)
    if isinstance(model, UpdatableModel) and 3 * model.rows.shape[1] < model.size:
        return LowRankExchanges(best, effort, model)
    return BatchedExchanges(best, effort, model)
