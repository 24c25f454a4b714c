"""What solvers see of a design: a function of the weights, and the proof of a result."""

from .base import Epigraph, Objective, Point, Shape
from .certificate import Certified, Outcome, certify
from .minorant import PROVED, Minorant, Proof
from .task import Report, Task
from .term import Term

__all__ = [
    "PROVED",
    "Certified",
    "Epigraph",
    "Minorant",
    "Objective",
    "Outcome",
    "Point",
    "Proof",
    "Report",
    "Shape",
    "Task",
    "Term",
    "certify",
]
