"""Refusing work that cannot fit in memory, before any of it is allocated."""

import os
from functools import cache
from pathlib import Path

from ._errors import SolverError


@cache
def physical_memory() -> float:
    """The bytes this process may use: the machine's memory, or its container's limit."""
    try:
        memory = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        memory = 32e9  # Windows does not say
    try:
        return min(memory, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return memory


def require_memory(size: float, what: str, instead: str) -> None:
    if size > physical_memory():
        raise SolverError(
            f"{what} would need about {size / 1e9:,.1f} GB, and this machine has "
            f"{physical_memory() / 1e9:,.1f} GB. {instead}"
        )
