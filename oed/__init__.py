"""Optimal experimental design, with a proof of how close to optimal each answer is."""

from ._errors import (
    ConvergenceWarning,
    InfeasibleError,
    InvalidInputError,
    NotEstimableError,
    OEDError,
    SolverError,
    SolverUnavailableError,
    UnboundedError,
)

__all__ = [
    "ConvergenceWarning",
    "InfeasibleError",
    "InvalidInputError",
    "NotEstimableError",
    "OEDError",
    "SolverError",
    "SolverUnavailableError",
    "UnboundedError",
]
