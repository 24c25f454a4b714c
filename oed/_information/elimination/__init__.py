"""Sparse elimination: the factor of M, and its inverse on the pattern, for all blocks at once.

The analysis is done once for a problem: `_ordering`, `schedule`, `storage`, `piece` and `system`.
The arithmetic is done for each design: `steps`, `numeric` and `factor`.
"""

from .factor import Factor
from .piece import Columns
from .storage import TooDense
from .system import System

__all__ = ["Columns", "Factor", "System", "TooDense"]
