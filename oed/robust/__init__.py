"""Designs that hold up when the guess of the parameters is wrong."""

from ._draws import draws

__all__ = ["draws"]
