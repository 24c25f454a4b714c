"""Checks for a criterion of your own. For a backend, see `oed.conic.conformance`."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from ._candidates.candidates import Candidates
from ._criteria import Criterion
from ._criteria.traits import basis_of, through
from ._design.design import Design
from ._design.solving import lower
from ._errors import InvalidInputError, OEDError
from ._objective import Objective, Point
from ._solvers import backends
from ._solvers.conic import Compilation
from ._stored import unwrap
from ._types import Array

__all__ = ["CriterionError", "check_criterion"]

_DESIGNS = 6  # random ones; a mistaken formula fails at nearly all
_STEP = 1e-4  # of central differences, whose error is then near 1e-8
_TOLERANCE = 1e-5


class CriterionError(OEDError, AssertionError):
    """Two parts of a criterion disagree."""


def check_criterion(
    criterion: Criterion, design: Design | Candidates | None = None, *, seed: int = 0
) -> list[str]:
    """Test whatever a criterion offers against its own value, at random weights.

    Args:
        criterion: The criterion.
        design: A small design or candidates to try it on. By default, twelve random experiments
            on three parameters.
        seed: For the experiments and the weights.

    Returns:
        What was checked: "value", and any of "gradient", "hessian", "concavity", "witness" and
        "conic form".

    Raises:
        CriterionError: With each part that is wrong, and by how much.

    Examples:
        This criterion gives the gradient of its value, where that of the logarithm is wanted.

        >>> import oed.testing
        >>> class Trace(oed.Criterion):
        ...     def value(self, information):
        ...         return information.trace()
        ...     def derivatives(self, information):
        ...         return oed.Derivatives(-information.scores(information.sandwich()))
        >>> try:
        ...     oed.testing.check_criterion(Trace())
        ... except oed.testing.CriterionError as error:
        ...     print(error)
        Criterion Trace is inconsistent.
          gradient: ... It must be the gradient of the logarithm...
        >>> oed.testing.check_criterion(oed.AOptimal())
        ['value', 'gradient', 'hessian', 'concavity', 'witness', 'conic form']
    """
    if not isinstance(criterion, Criterion):
        raise InvalidInputError(f"check_criterion takes an oed.Criterion, not {criterion!r}.")
    random = np.random.default_rng(seed)
    if design is None:
        design = Candidates.from_rows(random.normal(size=(24, 3)), groups=np.arange(24) // 2)
    design = design if isinstance(design, Design) else Design(design)
    total = design.total or 1.0
    criterion = through(criterion, basis_of(design.criterion))
    term = lower(unwrap(Design(design.candidates, criterion, prior=design.prior, total=total)))
    points = [term.at(total * random.dirichlet(np.full(term.count, 2.0))) for _ in range(_DESIGNS)]
    checks: dict[str, Callable[[Objective, list[Point]], Iterator[str]]] = {"value": _value}
    if not any(_value(term, points)):
        if term.is_smooth:
            checks |= {"gradient": _gradient, "hessian": _hessian, "concavity": _concavity}
        if (minorant := points[0].minorant()) is not None and minorant.dual is not None:
            checks["witness"] = _witness
        if term.has_epigraph:
            checks["conic form"] = _conic_form
    found = {name: next(check(term, points), None) for name, check in checks.items()}
    faults = [f"\n  {name}: {fault}" for name, fault in found.items() if fault]
    if faults:
        raise CriterionError(f"Criterion {criterion.name} is inconsistent.{''.join(faults)}")
    return list(checks)


def _value(term: Objective, points: list[Point]) -> Iterator[str]:
    for one, other in pairwise(points):
        if not 0 < one.value < np.inf:
            yield f"it is {one.value:g} at positive weights, but must be positive and finite."
        elif term.at(one.weights + other.weights).value > one.value * (1 + _TOLERANCE):
            yield "it grows when weight is added, but more information must do no harm."
        elif 2 * _halfway(term, one, other) > (one.value + other.value) * (1 + _TOLERANCE):
            yield "halfway between two designs it exceeds their mean, so it is not convex."


def _halfway(term: Objective, one: Point, other: Point) -> float:
    return term.at((one.weights + other.weights) / 2).value


def _around(term: Objective, point: Point, direction: Array) -> tuple[Point, Point]:
    return term.at(point.weights - _STEP * direction), term.at(point.weights + _STEP * direction)


def _gradient(term: Objective, points: list[Point]) -> Iterator[str]:
    for point, other in pairwise(points):
        direction = point.weights * other.weights / other.weights.mean()
        low, high = _around(term, point, direction)
        expected, found = np.log(high.value / low.value) / (2 * _STEP), point.gradient @ direction
        if not np.isclose(found, expected, _TOLERANCE):
            yield (
                f"its slope along a line is {found:.6g}, but that of log(value) is {expected:.6g}. "
                "It must be the gradient of the logarithm."
            )


def _hessian(term: Objective, points: list[Point]) -> Iterator[str]:
    for point, other in pairwise(points):
        direction, hessian = point.weights * other.weights / other.weights.mean(), point.hessian
        low, high = _around(term, point, direction)
        expected = (high.gradient - low.gradient) / (2 * _STEP)
        error = np.abs(hessian() @ direction - expected).max() / np.abs(expected).max()
        if not error <= 100 * _TOLERANCE:
            yield f"a product with it misses the gradient's own change by {error:.1%}."


def _concavity(term: Objective, points: list[Point]) -> Iterator[str]:
    """Also along rays, where a value that falls faster than 1/M shows."""
    for one, other in pairwise(points):
        for far in (other, term.at(4 * one.weights)):
            if 2 / _halfway(term, one, far) < (1 / one.value + 1 / far.value) * (1 - _TOLERANCE):
                yield (
                    "1/value is not concave, so the gradient proves no bound. Take the power of "
                    "the value that scales as 1/M."
                )


def _witness(term: Objective, points: list[Point]) -> Iterator[str]:
    for point in points:
        if (minorant := point.minorant()) is None:
            continue
        if minorant.scores.min() < -_TOLERANCE * minorant.scores.max():
            yield "its matrix is not positive semidefinite."
        for other in points:
            reach = minorant.at(other.weights)
            bound = minorant.level / reach if minorant.curve is None else minorant.curve(reach)
            if bound > other.value * (1 + _TOLERANCE):
                yield f"it claims a value of at least {bound:.6g} where that is {other.value:.6g}."


def _conic_form(term: Objective, points: list[Point]) -> Iterator[str]:
    """At its optimum the program must give the value, and no random design may beat it."""
    compilation = Compilation(term)
    result = backends.route("clarabel").backend.solve(compilation.program, tol=1e-9)
    if result.x is None:
        yield f"the program has no solution: it is {result.stop_reason}."
        return
    epigraph, weights = compilation.epigraph, term.polytope.repair(compilation.weights.at(result.x))
    claimed, value = epigraph.value(compilation.program.objective(result.x)), term.at(weights).value
    if not np.isclose(claimed, value, 10 * _TOLERANCE, 0):
        yield f"its optimum is {claimed:.6g}, but the value at its weights is {value:.6g}."
    for point in points:
        if term.at(0.95 * weights + 0.05 * point.weights).value < value * (1 - 10 * _TOLERANCE):
            yield "its optimal weights are not those of the value."
    if epigraph.minorant is not None and result.y is not None:
        minorant = epigraph.minorant(result.x, result.y)
        bound = minorant.prove(term.polytope).bound if minorant else 0.0
        if not np.isclose(bound, value, 100 * _TOLERANCE, 0):
            yield f"the witness from its dual point proves {bound:.6g} for the optimum {value:.6g}."
