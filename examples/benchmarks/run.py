"""Time oed against its peers, each in a process of its own. See docs/performance.md.

python examples/benchmarks/run.py --zoo FOLDER --tntp FOLDER    every case but the slow ones
python examples/benchmarks/run.py geant2010-A --cap 60          one case
"""

import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
import time
import warnings

import networkx as nx
import numpy as np
from cases import CASES
from harness import header, limit_memory, new_parser, peak_megabytes, row
from peers import PEERS
from scipy import sparse

import oed

TARGET = 1 - 1e-6
PEER_BYTES = 16 * 10**9


def best_time(work, send):
    """The result and the least time of up to seven runs, within about five seconds."""
    times = []
    while len(times) < 7 and sum(times) < 5:
        send("started")
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    send("finished")
    return result, min(times)


def run_oed(case, data, solver, send):
    def work():
        built = case.build(data)
        designs = [built] if isinstance(built, oed.Design) else built
        return min(design.solve(solver).efficiency_bound for design in designs)

    efficiency, seconds = best_time(work, send)
    return seconds, efficiency, peak_megabytes()


def run_peer(case, data, peer, send):
    """A peer gets the loosest tolerance that turns out good enough, and proves nothing itself."""
    design = case.build(data)
    if len(design.candidates) >= 10**4:  # the data of such a case are its rows
        A, offsets = data, np.arange(len(data) + 1)
    else:
        parts = [experiment.X for experiment in design.candidates]
        A = sparse.vstack(parts, format="csr") if sparse.issparse(parts[0]) else np.vstack(parts)
        offsets = np.cumsum([0, *(part.shape[0] for part in parts)])
    letter, c = design.criterion.name, design.criterion.K
    for tol in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9):
        if tol > 1e-6 and peer != "cvxpy-scs":
            continue
        arguments = A, offsets, letter, None if c is None else c.ravel(), tol
        weights, seconds = best_time(lambda arguments=arguments: PEERS[peer](*arguments), send)
        memory, weights = peak_megabytes(), np.maximum(weights, 0)
        efficiency = design.certify(weights / weights.sum(), tol=1e-7).efficiency_bound
        if efficiency >= TARGET:
            break
    return seconds, efficiency, memory


def run_baseline(case, graph, path, send):
    """A script of sparse elimination for destination monitors, which starts from the graph too."""
    script, letter = runpy.run_path(path), case.build(graph).criterion.name
    links = nx.Graph(graph)

    def work():
        return script["solve"](script["Model"](*script["handed_over"](links), letter))[2]

    gap, seconds = best_time(work, send)
    return seconds, 1 / (1 + gap), peak_megabytes()


def contestant(name, who, folder, baseline, pipe):
    warnings.simplefilter("ignore")
    case = CASES[name]
    data = case.load(folder)
    before = peak_megabytes()
    if who in PEERS:  # a peer must not take the machine down
        limit_memory(PEER_BYTES)
    try:
        if who == "one-pass":
            T = np.random.default_rng(0).normal(size=(data.shape[1],) * 2)
            _, seconds = best_time(lambda: ((data @ T) ** 2).sum(1), pipe.send)
            result = seconds, 1.0, peak_megabytes()
        elif who == "baseline":
            result = run_baseline(case, data, baseline, pipe.send)
        elif who in PEERS:
            result = run_peer(case, data, who, pipe.send)
        else:
            result = run_oed(case, data, who.removeprefix("oed-"), pipe.send)
        pipe.send((*result, before))
    except Exception as error:
        pipe.send(f"failed: {type(error).__name__}: {str(error)[:60]}")


def measure(name, who, folder, cap, baseline=None):
    """Seconds, efficiency, peak memory and memory before; or the reason why there are none."""
    if who == "baseline" and baseline is None:
        return "skipped: needs --baseline"
    context = multiprocessing.get_context("spawn")
    mine, theirs = context.Pipe(duplex=False)
    process = context.Process(target=contestant, args=(name, who, folder, baseline, theirs))
    process.start()
    theirs.close()
    message = "finished"
    try:
        while message in ("started", "finished"):
            message = mine.recv() if mine.poll(cap if message == "started" else None) else "capped"
    except EOFError:
        message = "failed: the process died, out of memory perhaps"
    process.kill()
    process.join()
    return message


def show(name, who, result, own_seconds, cap):
    if result == "capped":
        row(name, who, f"> {cap:g}", f"> {cap / own_seconds:,.0f}", "", "")
    elif isinstance(result, str):
        row(name, who, result, "", "", "")
    else:
        seconds, efficiency, peak, before = result
        reached = "" if efficiency >= TARGET else "short of the target: "
        times = f"{seconds:.3g}", f"{seconds / own_seconds:,.2f}"
        memory = f"{peak:,.0f} (+{peak - before:,.0f})"
        row(name, who, *times, f"{reached}{1 - efficiency:.0e}", memory)


def import_seconds():
    code = (
        "import numpy, scipy.sparse, scipy.linalg, time; started = time.perf_counter(); "
        "import oed; print(time.perf_counter() - started)"
    )
    with tempfile.TemporaryDirectory() as cache:  # an installed package has its bytecode
        environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        command = [sys.executable, "-c", code]
        return min(float(subprocess.check_output(command, env=environment)) for _ in range(5))


def main():
    parser = new_parser(__doc__, CASES, ["zoo", "tntp"])
    parser.add_argument("--baseline", help="a script with `handed_over`, `Model` and `solve`")
    parser.add_argument("--cap", type=float, default=60, help="seconds allowed to a peer")
    parser.add_argument("--against", nargs="*", help="peers, or oed's solvers as in oed-scs")
    options = parser.parse_args()
    header("Case", "Solver", "Seconds", "Ratio to oed", "1 − efficiency", "Peak MB (added)")
    for name in options.cases or [name for name, case in CASES.items() if not case.slow]:
        case = CASES[name]
        folder = vars(options).get(case.needs)
        if case.needs and folder is None:
            show(name, "", f"skipped: needs --{case.needs}", 1, 0)
            continue
        own = measure(name, f"oed-{case.solver}", folder, None)
        own_seconds = float("nan") if isinstance(own, str) else own[0]
        show(name, f"oed-{case.solver}", own, own_seconds, options.cap)
        for who in case.peers if options.against is None else options.against:
            result = measure(name, who, folder, options.cap, options.baseline)
            show(name, who, result, own_seconds, options.cap)
    if not options.cases:
        print(f"\nimport oed adds {import_seconds():.3f} s to NumPy and SciPy")


if __name__ == "__main__":
    main()
