"""The information matrix M(w): its coordinates, its blocks, its factors and the sums over it."""

from .forms import BlockForm
from .hessian import Costs, Hessian
from .information import Information
from .problem import Problem
from .target import Target

__all__ = ["BlockForm", "Costs", "Hessian", "Information", "Problem", "Target"]
