"""Optimal experimental design, with a proof of how close to optimal each answer is."""

from ._criteria import (
    AOptimal,
    ConicForm,
    COptimal,
    Criterion,
    Derivatives,
    DOptimal,
    EOptimal,
    Formulation,
    GOptimal,
    IOptimal,
    Kiefer,
    Witness,
)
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
from ._model.compare import Comparison, compare
from ._model.compiled import CompiledDesign
from ._model.design import Design
from ._model.experiment import Experiment
from ._model.solution import Solution
from ._problem import Information, Problem
from ._solvers.registry import available_solvers, register_backend

__all__ = [
    "AOptimal",
    "COptimal",
    "Candidates",
    "Comparison",
    "CompiledDesign",
    "ConicForm",
    "ConvergenceWarning",
    "Criterion",
    "DOptimal",
    "Derivatives",
    "Design",
    "EOptimal",
    "Experiment",
    "Formulation",
    "GOptimal",
    "IOptimal",
    "InfeasibleError",
    "Information",
    "InvalidInputError",
    "Kiefer",
    "NotEstimableError",
    "OEDError",
    "Problem",
    "Solution",
    "SolverError",
    "SolverUnavailableError",
    "UnboundedError",
    "Witness",
    "available_solvers",
    "compare",
    "register_backend",
]
