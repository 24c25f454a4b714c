"""What solvers see of a design: a function of the weights, and the proof of a result."""

from .._criteria import Form
from .base import Epigraph, Objective, Shape
from .certificate import Certified, certify, require_feasible
from .combination import Combination
from .groups import Group
from .kinked import Limited, Maximum
from .masked import Constant
from .means import ArithmeticMean, GeometricMean
from .minorant import PROVED, SEARCHED, Minorant, Proof
from .outcome import Outcome
from .point import Duals, Point, Route
from .stacked import group_of
from .task import Step, Task
from .term import Term

__all__ = [
    "PROVED",
    "SEARCHED",
    "ArithmeticMean",
    "Certified",
    "Combination",
    "Constant",
    "Duals",
    "Epigraph",
    "Form",
    "GeometricMean",
    "Group",
    "Limited",
    "Maximum",
    "Minorant",
    "Objective",
    "Outcome",
    "Point",
    "Proof",
    "Route",
    "Shape",
    "Step",
    "Task",
    "Term",
    "certify",
    "group_of",
    "require_feasible",
]
