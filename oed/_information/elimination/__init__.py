"""Sparse elimination: the factor of M, and its inverse on the pattern, for all blocks at once.

The analysis is done once for a problem: `_ordering`, `schedule`, `storage`, `subsystem`, `system`.
The arithmetic is done for each design: `steps`, `waves`, `numeric`, `factor`.
"""

from .factor import LDLFactor
from .storage import TooDense
from .subsystem import Columns
from .system import SparseSystem

__all__ = ["Columns", "LDLFactor", "SparseSystem", "TooDense"]
