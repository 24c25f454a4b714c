"""Designs in whole runs: rounding, exchanges, and proofs by enumeration or branch and bound."""

from .estimability import require_enough_runs
from .rounding import rounded
from .solve import search_only, solve_by_branching, solve_exact

__all__ = ["require_enough_runs", "rounded", "search_only", "solve_by_branching", "solve_exact"]
