"""The standard form of a design problem, and its block structure."""

from .forms import BlockForm
from .information import Information
from .linear import Rows
from .polytope import FEASIBILITY, Polytope
from .problem import Problem
from .target import Target

__all__ = ["FEASIBILITY", "BlockForm", "Information", "Polytope", "Problem", "Rows", "Target"]
