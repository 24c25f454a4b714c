"""The rows of a batch of equally large blocks, stored in the way that suits them.

Every batch offers the same sums over its rows a. Each row has an owner: its experiment, or
the last index for the prior. Weights and scores have that extra last entry too.
"""

from .base import Batch, Product
from .curvature import add_thin_curvature
from .single import SingleBatch
from .small import SparseBatch, StackedBatch

__all__ = ["Batch", "Product", "SingleBatch", "SparseBatch", "StackedBatch", "add_thin_curvature"]
