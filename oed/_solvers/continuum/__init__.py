"""Designs whose runs may be anywhere in a region, or must be placed in blocks."""

from .base import Budgets, Ceiling, Continuum, Prover
from .climbing import Score, peaks
from .exchange import CoordinateExchange
from .polishing import Layout
from .pricing import Spread, rough_weights, spread_weights
from .runs import Rules
from .space import ON_FACE, Space, distinct

__all__ = [
    "ON_FACE",
    "Budgets",
    "Ceiling",
    "Continuum",
    "CoordinateExchange",
    "Layout",
    "Prover",
    "Rules",
    "Score",
    "Space",
    "Spread",
    "distinct",
    "peaks",
    "rough_weights",
    "spread_weights",
]
