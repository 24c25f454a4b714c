"""What the machine and its control groups allow, and refusing work that cannot fit in that.

psutil knows the machine. The libraries that read control groups look at a single group, but a
batch job or a service is limited by every group above its own as well.
"""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

from ._errors import SolverError

_PROCESS = Path("/proc/self")


@cache
def physical_memory() -> float:
    """The bytes this process may use: the machine's memory, or its control groups' limit."""
    import psutil

    files = ("memory.max", "memory.limit_in_bytes")  # of cgroup v2 and v1
    limits = [limit for group in _groups("memory") for limit in _numbers(group, *files)]
    return min([float(psutil.virtual_memory().total), *limits])


def cpu_quota() -> float:
    """The cores' worth of time that this process's control groups allow it."""
    files = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")  # a quota, then its period
    pairs = [_numbers(group, *files) for group in _groups("cpu")]
    return min((pair[0] / pair[1] for pair in pairs if len(pair) == 2), default=math.inf)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group, and of the visible groups above it."""
    paths = {}
    for line in _text(_PROCESS / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            paths["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _text(_PROCESS / "mountinfo").splitlines():
        mount, _, filesystem = line.partition(" - ")
        kind, options = filesystem.partition(" ")[0], filesystem.rpartition(" ")[2].split(",")
        if kind in paths and (kind == "cgroup2" or controller in options):
            root, folder = mount.split()[3:5]  # a container mounts only its part of the tree
            if paths[kind].is_relative_to(root):
                own = paths[kind].relative_to(root)
                yield from (Path(folder, group) for group in (own, *own.parents))


def _numbers(folder: Path, *files: str) -> list[float]:
    """The numbers in those files that exist, without "max" and -1, which mean no limit."""
    words = [word for file in files for word in _text(folder / file).split()]
    return [float(word) for word in words if word.isdigit()]


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def require_memory(size: float, what: str, instead: str) -> None:
    if size > physical_memory():
        raise SolverError(
            f"{what} would need about {size / 1e9:,.1f} GB, and this process may use "
            f"{physical_memory() / 1e9:,.1f} GB. {instead}"
        )
