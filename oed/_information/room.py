"""The memory that the dense factor of M needs."""

from .._memory import require_memory, usable_memory


def _block_bytes(entries: float, largest: int) -> float:
    return 8.0 * (entries + 6.0 * largest**2)


def _joining_bytes(count: int, size: int, height: int) -> float:
    return 8.0 * count * (8 * size + 2 * height)


def require_blocks(entries: float, largest: int) -> None:
    """Refuse an M whose blocks, with so many entries in all, cannot be factorised in memory."""
    require_memory(
        _block_bytes(entries, largest),
        f"Factorising M, whose largest block joins {largest:,} parameters,",
        "Use fewer parameters, or observations that each involve fewer of them.",
    )


def require_joining(count: int, size: int, height: int) -> None:
    """The same for `count` rows that join the blocks, among `height` rows on `size` parameters."""
    require_memory(
        _joining_bytes(count, size, height),
        f"Treating {count:,} rows that join the blocks of M",
        "Leave out the experiments that span many parameters, such as link counts.",
    )


def has_room(entries: float, largest: int, count: int, size: int, height: int) -> bool:
    """Whether those blocks and those rows would fit, with as much again twice over."""
    needed = _block_bytes(entries, largest) + _joining_bytes(count, size, height)
    return 3 * needed < usable_memory()
