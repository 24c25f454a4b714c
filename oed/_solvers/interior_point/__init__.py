"""A primal-dual interior-point method in the weights."""

from .loop import follow_newton, follow_path
from .mehrotra import predict_and_correct
from .quasi_newton import beats_any_working_set, budget_if_cheaper

__all__ = [
    "beats_any_working_set",
    "budget_if_cheaper",
    "follow_newton",
    "follow_path",
    "predict_and_correct",
]
