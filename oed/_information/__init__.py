"""The information matrix M(w): its coordinates, its blocks, its factors and the sums over it."""

from .forms import BlockForm
from .information import Information
from .problem import Problem
from .target import Target

__all__ = ["BlockForm", "Information", "Problem", "Target"]
