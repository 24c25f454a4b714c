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
from ._information import BlockForm, Hessian, Information, Problem
from ._model.assessment import Report
from ._model.blocks import Blocks
from ._model.candidates import Candidates
from ._model.compare import Comparison, compare
from ._model.compiled import CompiledDesign
from ._model.design import Design
from ._model.estimate import Estimate
from ._model.experiment import Experiment
from ._model.regions.region import Region
from ._model.solution import Solution
from ._solvers.averaged_c import AveragedC
from ._solvers.exchange import Exchange
from ._solvers.multiplicative import Multiplicative
from ._solvers.registry import available_solvers, register_backend

__all__ = [
    "AOptimal",
    "AveragedC",
    "BlockForm",
    "Blocks",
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
    "Estimate",
    "Exchange",
    "Experiment",
    "Formulation",
    "GOptimal",
    "Hessian",
    "IOptimal",
    "InfeasibleError",
    "Information",
    "InvalidInputError",
    "Kiefer",
    "Multiplicative",
    "NotEstimableError",
    "OEDError",
    "Problem",
    "Region",
    "Report",
    "Solution",
    "SolverError",
    "SolverUnavailableError",
    "UnboundedError",
    "Witness",
    "available_solvers",
    "compare",
    "register_backend",
]


def __getattr__(name: str) -> object:
    """The applications load on first use, which keeps `import oed` quick."""
    if name in ("network", "robust", "temporal", "testing"):
        import importlib

        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
