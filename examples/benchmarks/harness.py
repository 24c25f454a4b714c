"""What the benchmarks share: options, timing, memory, tables, and peers in another Python.

A peer's Python imports this file too, so its top needs only the standard library.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_FOLDERS = {
    "zoo": "a folder with the Topology Zoo's GML files",
    "tntp": "a folder with a folder of TNTP files for each city",
}


def new_parser(doc, cases=(), folders=()):
    """A script's options: any of its `cases` by name, and the `folders` of data that it reads."""

    def case(name):
        if name not in cases:
            raise argparse.ArgumentTypeError(f"there is no {name}; choose from {', '.join(cases)}")
        return name

    parser = argparse.ArgumentParser(
        description=doc, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    if cases:
        parser.add_argument("cases", nargs="*", type=case, metavar="CASE", help=", ".join(cases))
    for name in folders:
        parser.add_argument(f"--{name}", help=_FOLDERS[name])
    return parser


def add_clock(parser):
    """The option --cpu, which chooses `options.clock`."""
    choice = {"dest": "clock", "const": time.process_time, "default": time.perf_counter}
    parser.add_argument("--cpu", action="store_const", help="time the processor", **choice)


def timed(work, repeats=1, clock=time.perf_counter):
    """The result of `work()`, and the least time that it took."""
    times = []
    for _ in range(repeats):
        started = clock()
        result = work()
        times.append(clock() - started)
    return result, min(times)


def header(*cells):
    """Begin a table in Markdown."""
    sys.stdout.reconfigure(errors="replace")  # a Windows console may have no minus sign
    row(*cells)
    print("|---" * len(cells) + "|")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def ask(python, script, *arguments):
    """Run a script in that Python on one thread, and return what it passes to `answer`."""
    command = [python, script, *arguments]
    done = subprocess.run(command, env=os.environ | ONE_THREAD, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{done.stderr[-2000:]}\nIf a peer is missing, install it or pass --peers-python.")
    return json.loads(done.stdout.splitlines()[-1])


def answer(result):
    """Print it on a line of its own, below any progress bars."""
    print("\n" + json.dumps(result))


def peak_megabytes():
    """The most memory that this process has held."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e6
    # Linux's ru_maxrss starts from the parent's size, so prefer the process's own mark.
    status = Path("/proc/self/status")
    if status.exists():
        return float(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    import resource

    unit = 1 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def limit_memory(size):
    """Limit this process's address space to so many bytes. Only Linux enforces that."""
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (size, size))
