"""Designs that are *open*: their runs may be anywhere in a region, or must be put into blocks.

An open design is solved through finite ones, each with a candidate at some points and an `Anchor`
that ties it to the whole.
"""

from .solve import optimum, relaxed_bound, solve
from .tables import beside_grid, certify_table, given_runs, on_table

__all__ = [
    "beside_grid",
    "certify_table",
    "given_runs",
    "on_table",
    "optimum",
    "relaxed_bound",
    "solve",
]
