"""Very many candidates: solve on a few, find those that would help, and repeat."""

from .listed import ListPricer
from .loop import Pricer, generate_columns

__all__ = ["ListPricer", "Pricer", "generate_columns"]
