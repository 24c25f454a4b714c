"""Memory and cores under control groups, on trees laid out as Linux does."""

import math
import os
from types import SimpleNamespace

import psutil
import pytest

from oed import _memory, _parallel

GB = 10**9
V2 = "1 0 0:1 / {}/v2 rw shared:4 - cgroup2 cgroup2 rw"
V1 = (
    "1 0 0:1 {root} {{0}}/memory rw - cgroup cgroup rw,memory\n"
    "2 0 0:2 {root} {{0}}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
    "3 0 0:3 {root} {{0}}/cpuset rw - cgroup cgroup rw,cpuset\n"
    "4 0 0:4 / {{0}}/v2 rw - cgroup2 cgroup2 rw"
)
IN_V1 = "4:memory:/job/step\n3:cpu,cpuacct:/job/step\n2:cpuset:/other\n0::/"
# The groups, the mounts and the files; then the memory and the quota, on a machine with 64 GB.
SYSTEMS = {
    "not Linux": (None, None, {}, 64 * GB, math.inf),
    "v2 without limits": (
        "0::/job",
        V2,
        {"v2/job/memory.max": "max", "v2/job/cpu.max": "max 100000"},
        64 * GB,
        math.inf,
    ),
    "v2 container": (
        "0::/",
        V2,
        {"v2/memory.max": 2 * GB, "v2/cpu.max": "150000 100000"},
        2 * GB,
        1.5,
    ),
    "v2 nested": (
        "0::/job/step:1/task",
        V2,
        {
            "v2/job/memory.max": 3 * GB,
            "v2/job/cpu.max": "400000 100000",
            "v2/job/step:1/memory.max": 5 * GB,
            "v2/job/step:1/cpu.max": "25000 50000",
            "v2/job/step:1/task/memory.max": "max",
            "v2/other/memory.max": GB,
        },
        3 * GB,
        0.5,
    ),
    "v1 nested": (
        IN_V1,
        V1.format(root="/"),
        {
            "memory/job/memory.limit_in_bytes": 4 * GB,
            "memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
            "cpu/job/cpu.cfs_quota_us": 300000,
            "cpu/job/cpu.cfs_period_us": 100000,
            "cpu/job/step/cpu.cfs_quota_us": -1,
            "cpu/job/step/cpu.cfs_period_us": 100000,
        },
        4 * GB,
        3,
    ),
    "v1 container": (
        IN_V1,
        V1.format(root="/job"),
        {
            "memory/step/memory.limit_in_bytes": GB,
            "cpu/cpu.cfs_quota_us": 200000,
            "cpu/cpu.cfs_period_us": 100000,
        },
        GB,
        2,
    ),
    "another group's mount": (
        IN_V1,
        V1.format(root="/other"),
        {"memory/memory.limit_in_bytes": GB},
        64 * GB,
        math.inf,
    ),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_tightest_limit_counts(name, tmp_path, monkeypatch):
    groups, mounts, files, memory, quota = SYSTEMS[name]
    if groups is not None:
        files = files | {"cgroup": groups, "mountinfo": mounts.format(tmp_path)}
    for path, text in files.items():
        if ":" in path and os.name == "nt":
            pytest.skip("Windows allows no colon in a name")
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{text}\n")
    monkeypatch.setattr(_memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64 * GB))
    assert (_memory.physical_memory.__wrapped__(), _memory.cpu_quota()) == (memory, quota)


@pytest.fixture
def machine(monkeypatch):
    """Sixty-four cores, of which the process may use six."""
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    monkeypatch.setattr(_parallel, "_most_cores", _parallel._most_cores.__wrapped__)


@pytest.mark.parametrize(("quota", "cores"), [(0.1, 1), (2.5, 3), (7, 6), (math.inf, 6)])
def test_cores_follow_the_quota_and_the_affinity(machine, monkeypatch, quota, cores):
    monkeypatch.setattr(_parallel, "cpu_quota", lambda: quota)
    assert _parallel.cores() == cores


@pytest.mark.parametrize(("members", "cores"), [({"cpu_affinity": lambda: [0, 2, 4]}, 3), ({}, 8)])
def test_cores_on_windows_and_macos(machine, monkeypatch, members, cores):
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(_parallel, "cpu_quota", lambda: math.inf)
    monkeypatch.setattr(psutil, "Process", lambda: SimpleNamespace(**members))
    assert _parallel.cores() == cores
