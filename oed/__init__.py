"""Optimal experimental design, with a proof of how close to optimal each answer is."""

from ._candidates.candidates import Candidates
from ._candidates.experiment import Experiment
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
from ._design.algorithm import Algorithm
from ._design.blocks import Blocks
from ._design.comparing.compare import compare
from ._design.comparing.comparison import Comparison
from ._design.comparing.trial import Trial
from ._design.design import CompiledDesign, Design
from ._design.history import History, HistoryRow
from ._design.limits import Efficiency, EfficiencyLimit
from ._design.reporting.report import Report
from ._design.solution import Solution
from ._design.weights import LinearConstraint, LinearExpression, Weights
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
from ._inference.result import Estimate
from ._information import BlockForm, Hessian, Information, Problem
from ._regions.region import Region
from ._solvers.averaged_c import AveragedC
from ._solvers.exchange import Exchange
from ._solvers.multiplicative import Multiplicative
from ._solvers.registry import available_solvers, register_backend
from ._stored import publish as _publish

__version__ = "0.3.0"

__all__ = [
    "AOptimal",
    "Algorithm",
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
    "Efficiency",
    "EfficiencyLimit",
    "Estimate",
    "Exchange",
    "Experiment",
    "Formulation",
    "GOptimal",
    "Hessian",
    "History",
    "HistoryRow",
    "IOptimal",
    "InfeasibleError",
    "Information",
    "InvalidInputError",
    "Kiefer",
    "LinearConstraint",
    "LinearExpression",
    "Multiplicative",
    "NotEstimableError",
    "OEDError",
    "Problem",
    "Region",
    "Report",
    "Solution",
    "SolverError",
    "SolverUnavailableError",
    "Trial",
    "UnboundedError",
    "Weights",
    "Witness",
    "available_solvers",
    "compare",
    "register_backend",
]
_publish(__name__, __all__)


def __getattr__(name: str) -> object:
    """The applications load on first use, which keeps `import oed` quick."""
    if name in ("network", "robust", "temporal", "testing"):
        import importlib

        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
