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
from ._model.candidates import Candidates
from ._model.experiment import Experiment

__all__ = [
    "Candidates",
    "ConvergenceWarning",
    "Experiment",
    "InfeasibleError",
    "InvalidInputError",
    "NotEstimableError",
    "OEDError",
    "SolverError",
    "SolverUnavailableError",
    "UnboundedError",
]
