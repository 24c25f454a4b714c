"""Conic programs: the one form that criteria compile to and backends solve."""

from ._backend import Backend, ConicResult, StopReason
from ._cones import Cones, pack_psd, psd_indices, unpack_psd
from ._program import ConicProgram, Residuals

__all__ = [
    "Backend",
    "Cones",
    "ConicProgram",
    "ConicResult",
    "Residuals",
    "StopReason",
    "pack_psd",
    "psd_indices",
    "unpack_psd",
]
