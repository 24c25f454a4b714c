"""The checks that every conic backend should pass.

```python
@pytest.mark.parametrize("name", conformance.CHECKS)
def test_conformance(name):
    conformance.check(MyBackend(), name)
```
"""

import ctypes
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import partial
from unittest import SkipTest

import numpy as np

from .._errors import InvalidInputError
from .._types import Array
from ._backend import Backend, ConicResult, StopReason
from ._cases import Case, cases, planted
from ._cones import Cones

__all__ = ["CHECKS", "check", "report"]

_TOL = 1e-8  # asked of the backend
_RESIDUAL = 1e-5  # accepted in residuals and values
_DISTANCE = 5e-3  # accepted in points, which a curved cone fixes only to the root of the residual


def check(backend: Backend, name: str) -> None:
    """Run one of `CHECKS` on a backend.

    Raises:
        AssertionError: The backend does not conform. The message says how.
        unittest.SkipTest: The backend is unavailable, or does not take what the check needs.
            Both pytest and unittest report this as a skip, with its reason.
    """
    if name not in _CHECKS:
        raise InvalidInputError(f"There is no check {name!r}. Choose from: {', '.join(CHECKS)}.")
    _require(isinstance(backend, Backend), "a backend needs name, unavailable, unsupported, solve")
    if reason := backend.unavailable():
        raise SkipTest(f"{backend.name} is unavailable: {reason}")
    _CHECKS[name](backend)


def report(backend: Backend) -> dict[str, str]:
    """Run all `CHECKS`, and give for each "passed", "skipped: why" or "failed: why".

    Examples:
        >>> import oed_backends
        >>> from oed.conic import conformance
        >>> outcomes = conformance.report(oed_backends.Clarabel())
        >>> outcomes["every cone"], outcomes["integer linear"]
        ('passed', 'skipped: clarabel does not take integer variables')
    """
    outcomes = {}
    for name in CHECKS:
        try:
            check(backend, name)
            outcomes[name] = "passed"
        except SkipTest as reason:
            outcomes[name] = f"skipped: {reason}"
        except Exception as error:
            outcomes[name] = f"failed: {type(error).__name__}: {error}"
    return outcomes


def _require(condition: object, complaint: str) -> None:
    if not condition:  # `assert` would vanish under `python -O`
        raise AssertionError(complaint)


def _require_near(found: Array | None, expected: Array | None, what: str) -> None:
    if found is not None and expected is not None:
        distance = np.abs(found - expected).max()
        _require(distance <= _DISTANCE, f"{what} is {distance:.1e} from the unique optimum")


def _require_vectors(case: Case, result: ConicResult) -> None:
    for what, point, like in (("x", result.x, case.program.c), ("y", result.y, case.program.b)):
        has_shape = isinstance(point, np.ndarray) and point.shape == like.shape
        is_valid = point is None or (has_shape and np.isfinite(point).all())
        _require(is_valid, f"{what} must be None or a finite array of shape {like.shape}")


def _judge(case: Case, result: ConicResult) -> None:
    program = case.program
    _require(
        result.stop_reason is case.reason,
        f"expected '{case.reason}', got '{result.stop_reason}' ({result.raw_status})",
    )
    _require(result.raw_status, "raw_status is empty")
    _require_vectors(case, result)
    if case.value is None:
        _require(result.x is None, "x must be None when the program has no optimum")
        return
    if result.x is None:
        raise AssertionError("converged without a point")
    residuals, value = program.residuals(result.x, result.y), program.objective(result.x)
    margin = _RESIDUAL * max(1.0, abs(case.value))
    _require(residuals.worst <= _RESIDUAL, f"converged with {residuals}")
    _require(abs(value - case.value) <= margin, f"the value is {value}, not {case.value}")
    _require_near(result.x, case.x, "x")
    _require_near(result.y, case.y, "y")
    if len(program.integer) or result.bound is not None:
        _require(
            result.bound is not None and abs(result.bound - case.value) <= margin,
            f"the bound is {result.bound}, not {case.value} (it includes the offset)",
        )


def _supported(backend: Backend, *options: Case) -> list[Case]:
    taken = [case for case in options if not backend.unsupported(case.program)]
    if not taken:
        raise SkipTest(f"{backend.name} does not take {backend.unsupported(options[0].program)}")
    return taken


def _solvable(backend: Backend) -> list[Case]:
    names = "linear", "second-order cones", "every cone", "integer second-order"
    return _supported(backend, *(cases()[name] for name in names))


def _solves(case: Case, backend: Backend) -> None:
    _supported(backend, case)
    result = backend.solve(case.program, tol=_TOL)
    _judge(case, result)
    _require(result.solver == backend.name, f"the result names {result.solver!r} as its solver")


def _gives_dual_point(backend: Backend) -> None:
    (case,) = _supported(backend, cases()["linear"])
    result = backend.solve(case.program, tol=_TOL)
    if result.y is None:
        raise SkipTest(f"{backend.name} gives no dual point")
    _judge(case, result)


def _stops_at_time_limit(backend: Backend) -> None:
    (case,) = _supported(backend, planted(Cones(5, 80), 45))
    result = backend.solve(case.program, tol=_TOL, time_limit=1e-9)
    _require(
        result.stop_reason is StopReason.TIME_LIMIT,
        f"given a nanosecond, it stopped as '{result.stop_reason}' ({result.raw_status})",
    )
    _require_vectors(case, result)
    _judge(case, backend.solve(case.program, tol=_TOL, time_limit=600.0))


def _is_silent(backend: Backend) -> None:
    programs = [case.program for case in _supported(backend, *cases().values())]
    with _captured_output() as output:
        for program in programs:
            backend.solve(program, tol=_TOL)
    _require(not output[0], f"it printed {output[0][:200]!r}")


def _works_in_threads(backend: Backend) -> None:
    work = _solvable(backend) * 3
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda case: backend.solve(case.program, tol=_TOL), work))
    for case, result in zip(work, results, strict=True):
        _judge(case, result)


def _survives_pickling(backend: Backend) -> None:
    case = _solvable(backend)[0]
    backend.solve(case.program, tol=_TOL)
    _solves(case, pickle.loads(pickle.dumps(backend)))


@contextmanager
def _captured_output() -> Iterator[list[str]]:
    """Collect what Python and compiled code write to standard output and error."""

    def flush() -> None:
        sys.stdout.flush()
        sys.stderr.flush()
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)

    output: list[str] = []
    with tempfile.TemporaryFile("w+", errors="replace") as file:
        flush()
        saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
        try:
            for descriptor in saved:
                os.dup2(file.fileno(), descriptor)
            with redirect_stdout(file), redirect_stderr(file):
                yield output
        finally:
            flush()
            for descriptor, original in saved.items():
                os.dup2(original, descriptor)
                os.close(original)
        file.seek(0)
        output.append(file.read())


_CHECKS: dict[str, Callable[[Backend], None]] = {
    **{name: partial(_solves, case) for name, case in cases().items()},
    "dual point": _gives_dual_point,
    "time limit": _stops_at_time_limit,
    "silence": _is_silent,
    "threads": _works_in_threads,
    "pickling": _survives_pickling,
}

CHECKS: tuple[str, ...] = tuple(_CHECKS)
"""The names of the checks."""
