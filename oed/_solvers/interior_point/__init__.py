"""A primal-dual interior-point method in the weights."""

from .loop import follow_path, takes
from .mehrotra import predict_and_correct

__all__ = ["follow_path", "predict_and_correct", "takes"]
