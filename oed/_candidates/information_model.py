"""A model that is given by the information matrix of each point."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from .._checks import as_matrix, as_numbers, is_pandas
from .._errors import InvalidInputError
from .._frozen import changed
from .._portable import Portable
from .._regions.domain import Domain
from .._scalars import as_flag
from .._stored import stored
from .._symmetric import root
from .._tables.alignment import by_parameter
from .._tables.display import shortened
from .._tables.names import Names, as_names, axis_names
from .._types import Array, Frame, Sparse
from .model import NO_PREDICTIONS, Model, ModelOutput
from .nonlinear.points import (
    POINTWISE,
    Form,
    count,
    one,
    read_points,
    require_pointwise,
    spread,
    take,
)
from .point_model import REPEATED, PointModel
from .roots import checked_roots, smooth_roots
from .row_function import PointRows, RegionRows, RememberedRows
from .stack import Stack

Matrices = Array | list[Sparse]  # one for each point

_SAMPLE = 3  # points at which the function is called again


@stored("information", "given parameters vectorized sampled scale")
class InformationModel(PointModel):
    """Its rows are roots of the matrices. They are no responses, and predict nothing.

    Attributes:
        sampled: The diagonals of the matrices at the sample of the points.
        scale: The root of each parameter's largest diagonal entry at the first points.
    """

    guess = None
    has_responses = False
    parameters: Names | None
    sampled: Array
    scale: Array | None = None

    def __init__(self, function: Callable[[Any], Any], parameters: Any, vectorized: Any) -> None:
        if not callable(function):
            raise InvalidInputError(
                f"function must be a function of the point, not {type(function).__name__}. For "
                "matrices that you have, pass `lambda i: matrices[i]` and `range(len(matrices))`."
            )
        if np.iterable(parameters) and not isinstance(parameters, str):
            parameters = list(parameters)
        if parameters is not None:
            length = len(parameters) if isinstance(parameters, list) else 1
            parameters = as_names(parameters, length, "parameters")
        vectorized = as_flag(vectorized, "vectorized")
        self._set(given=Portable(function=function), parameters=parameters, vectorized=vectorized)

    def evaluated(self, points: Any, table: Frame | None = None) -> ModelOutput:
        """The experiments at some points, which may have been read from a `table`."""
        settings, items = read_points(points, self.vectorized)
        matrices, parameters = self._matrices(items)
        form = Form.of(points, settings, items)
        if self.scale is None:
            model = changed(self, parameters=parameters).first_seen(form, items, matrices)
        else:
            model = self.covering([form])
        labelled = points if table is None else table
        names = axis_names(labelled.index) if is_pandas(labelled, "DataFrame") else None
        stack = model.stacked(matrices, items)
        return ModelOutput(stack, names, parameters, settings if table is None else table, model)

    def at(self, settings: Any, variance: Any = None) -> ModelOutput:
        if variance is not None:
            raise InvalidInputError(
                "Candidates from information matrices have no variance to replace. Leave it out, "
                "and let their function divide the matrix by it."
            )
        self._require_repeatable()
        table, points = self.given["form"].read(settings)
        return self.evaluated(points, table)

    def rows_on(self, domain: Domain, points: Array, stack: Stack) -> RegionRows:
        def evaluate(new: Array) -> Stack:
            self._require_whole("from_information")
            items = self._points_in(domain, new)
            if self.given["form"].kind is not dict:  # those are ready, and need no table
                items = read_points(items, self.vectorized)[1]
            return self._smooth(self.stacked(self._matrices(items)[0], items))

        if self.given["function"] is not None:
            self._require_repeatable()
        return _RootRows(domain, points, self._smooth(stack), evaluate, None)

    def agrees(self, other: Model) -> bool:
        return (
            isinstance(other, InformationModel)
            and self.given["function"] == other.given["function"]
            and self.vectorized == other.vectorized
        )

    def first_seen(self, form: Form, items: Any, matrices: Matrices) -> "InformationModel":
        """Return the model with a sample of its first points, and the scale that they give."""
        rows = spread(len(matrices), _SAMPLE)
        given = Portable(self.given, form=form, sample=take(items, rows))
        sampled = _diagonals([matrices[row] for row in rows])
        model = changed(self, given=given, sampled=sampled, scale=_scale(matrices))
        return model.checked_alone(take(items, rows[-1:])) if self.vectorized else model

    def _matrices(self, items: Any) -> tuple[Matrices, Names | None]:
        """The function's values, square and finite, and the parameters' names."""
        function, parameters = self.given["function"], self.parameters
        describe = partial(_describe, items)
        matrices: Matrices
        if self.vectorized:
            matrices = _all_at_once(function(items), count(items))
        else:
            matrices, parameters = _one_by_one(function, items, parameters)
        size = matrices[0].shape[0]
        expected = parameters if self.scale is None else self.scale
        if expected is not None and len(expected) != size:
            raise InvalidInputError(
                f"{describe(0)} has shape {(size, size)}, but there are {len(expected)} "
                "parameters. It needs a row and a column for each."
            )
        if isinstance(matrices, np.ndarray) and not np.isfinite(matrices).all():
            row = int(np.isfinite(matrices).all(axis=(1, 2)).argmin())
            as_matrix(matrices[row], describe(row))  # raises, in the usual words
        return matrices, parameters

    def stacked(self, matrices: Matrices, items: Any) -> Stack:
        """Stack the matrices' roots, each with as many rows as its matrix has rank."""
        assert self.scale is not None
        describe = partial(_describe, items)
        if isinstance(matrices, list):
            each = [_sparse_root(matrix, items, row) for row, matrix in enumerate(matrices)]
            offsets = np.cumsum([0, *(rows.shape[0] for rows in each)])
            return Stack.of_rows(sparse.vstack(each, format="csr"), offsets)
        roots = checked_roots(matrices, np.maximum(self.scale, _scale(matrices)), describe)
        is_used = roots.any(axis=2)
        return Stack.of_rows(roots[is_used], np.append(0, np.cumsum(is_used.sum(axis=1))))

    def _smooth(self, stack: Stack) -> Stack:
        """Give each point its symmetric root, which changes smoothly as a search moves it."""
        assert self.scale is not None
        size = len(self.scale)
        roots = smooth_roots(PointRows.of(stack, size).X, self.scale)
        return Stack.of_rows(roots.reshape(-1, size), size * np.arange(len(stack) + 1))

    def _gives(self, items: Any, diagonals: Array, tolerance: float) -> bool:
        found = _diagonals(self._matrices(items)[0])
        assert self.scale is not None
        allowed = tolerance * np.maximum(abs(diagonals), REPEATED * self.scale**2)
        return bool((abs(found - diagonals) <= allowed).all())

    def _require_repeatable(self) -> None:
        self._require_whole("from_information")
        if not self._gives(self.given["sample"], self.sampled, REPEATED):
            raise InvalidInputError(
                "function no longer gives the matrices that it gave, perhaps because it reads a "
                "variable that has changed, or draws random numbers. Bind its values, as "
                "functools.partial does, and call from_information again."
            )

    def checked_alone(self, last: Any) -> "InformationModel":
        """Check a vectorised function on the sample alone, which it must repeat from then on."""
        sample = self.given["sample"]

        def is_same_alone() -> bool:
            is_same = self._gives(sample, self.sampled, POINTWISE)
            return is_same and self._gives(last, self.sampled[-1:], POINTWISE)

        require_pointwise(is_same_alone, "function", "a matrix")
        return changed(self, sampled=_diagonals(self._matrices(sample)[0]))


class _RootRows(RememberedRows):
    def regressors(self, points: Array) -> NoReturn:
        raise InvalidInputError(NO_PREDICTIONS)


def _describe(items: Any, row: int) -> str:
    point = one(items, row)
    text = str(point.to_dict() if is_pandas(point, "Series") else point)
    return f"The information matrix at point {row} ({shortened(' '.join(text.split()), 80)})"


@contextmanager
def _naming(items: Any, row: int) -> Iterator[str]:
    """What errors call a matrix. To spell out its point takes longer than to check it."""
    what = "The information matrix"
    try:
        yield what
    except InvalidInputError as error:
        error.args = (str(error).replace(what, _describe(items, row), 1),)
        raise


def _sparse_root(matrix: Sparse, items: Any, row: int) -> Sparse:
    with _naming(items, row) as what:
        return root(matrix, what)


def _all_at_once(value: Any, points: int) -> Array:
    matrices = as_numbers(value, "The result of function").astype(np.float64)
    if matrices.shape == (points,):
        return matrices.reshape(points, 1, 1)
    size = max(matrices.shape[-1:], default=0)
    if matrices.shape != (points, size, size) or not size:
        raise InvalidInputError(
            f"With vectorized=True, function gets all {points} points and must return shape "
            f"({points}, m, m) for m parameters, but it returns shape {matrices.shape}."
        )
    return matrices


def _one_by_one(
    function: Callable[[Any], Any], items: list[Any], parameters: Names | None
) -> tuple[Matrices, Names | None]:
    values: list[Any] = []
    for row, point in enumerate(items):
        value = function(point)
        is_usual = type(value) is np.ndarray and value.dtype == np.float64
        if row and is_usual and value.shape == values[0].shape:
            values.append(value.copy())  # the function may fill the same array again
            continue
        if parameters is None and is_pandas(value, "DataFrame"):
            parameters = axis_names(value.columns)
        with _naming(items, row) as what:
            if parameters is not None and is_pandas(value, "DataFrame"):
                value = by_parameter(by_parameter(value, parameters, what), parameters, what, 1)
            values.append(_square(value, what, values[0].shape if row else None))
    if any(map(sparse.issparse, values)):
        return [sparse.csr_array(value) for value in values], parameters
    return np.array(values), parameters


def _square(value: Any, what: str, first: tuple[int, int] | None) -> Any:
    given = value if sparse.issparse(value) else as_numbers(value, what)
    shape = given.shape or (1, 1)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        hint = " For a row f of regressors, return np.outer(f, f)." * (len(shape) == 1)
        raise InvalidInputError(
            f"{what} has shape {shape}. It needs a row and a column per parameter.{hint}"
        )
    if first not in (None, shape):
        raise InvalidInputError(
            f"{what} has shape {shape}, but that at point 0 has shape {first}. Give all the same "
            "parameters, with zeros for those of which a point tells nothing."
        )
    return as_matrix(given.reshape(shape), what)


def _scale(matrices: Matrices) -> Array:
    return np.asarray(np.sqrt(_diagonals(matrices).max(axis=0).clip(0.0)))


def _diagonals(matrices: Matrices) -> Array:
    if isinstance(matrices, list):
        return np.array([matrix.diagonal() for matrix in matrices])
    return np.diagonal(matrices, axis1=1, axis2=2).copy()
