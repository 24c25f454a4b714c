"""One experiment."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._checks import as_matrix, as_numbers, as_vector, is_pandas
from .._errors import InvalidInputError
from .._frozen import Frozen, lend
from .._symmetric import diagonal, root
from .._types import Matrix
from .alignment import aligned, aligned_square, axis_lookup
from .display import counted
from .formulas.origin import Origin
from .names import Names, axis_names, plain
from .noise import Noise, as_covariance
from .stack import Stack


class Experiment(Frozen):
    """A measurement y with mean X·θ and a known covariance.

    Args:
        X: The l×m observation matrix: dense, SciPy sparse, or a DataFrame, whose columns then
            name the parameters. A vector is one response.
        covariance: One variance for all responses, a vector of l variances (not standard
            deviations), or a symmetric positive definite l×l matrix. By default 1.
        name: Any hashable value. Solutions, errors and `w.loc` use it.

    Raises:
        InvalidInputError: An entry is not finite, the shapes disagree, or the covariance is not
            symmetric positive definite.
    """

    _stack: Stack
    _covariance: Matrix | float | None
    _name: Hashable
    _parameters: Names | None
    # Defaults, since stored pickles lack them.
    _origin: Origin | None = None
    _labels: Names | None = None  # of a Series: they order its entries, if they name the parameters

    def __init__(self, X: Any, covariance: Any = None, *, name: Hashable = None) -> None:
        label = _label(name)
        matrix = as_matrix(X, f"X of {label}", vector="row")
        rows, columns = matrix.shape
        if columns == 0:
            raise InvalidInputError(f"X of {label} has no columns. It needs one per parameter.")
        noise = None
        if covariance is not None:
            what = f"The covariance of {label}"
            responses = axis_lookup(X.index, "response") if is_pandas(X, "DataFrame") else None
            covariance = aligned_square(covariance, responses, what)
            covariance = as_covariance(covariance, rows, what, "response {}".format)
            noise = Noise.of(covariance, rows, what)
        self._set(
            _stack=Stack(matrix, np.array([0, rows], dtype=np.int64), noise),
            _covariance=covariance,
            _name=plain(name),
            _parameters=axis_names(X.columns) if is_pandas(X, "DataFrame") else None,
            _labels=axis_names(X.index) if is_pandas(X, "Series") else None,
        )

    @classmethod
    def from_information(cls, M: Any, *, name: Hashable = None) -> Self:
        """The experiment of unit variance whose information XᵀX is `M`.

        X has as many rows as `M` has rank, which is judged whatever the parameters' units.
        It is sparse if `M` is sparse or diagonal.

        Args:
            M: A symmetric positive semidefinite matrix, or the vector on its diagonal.
            name: As for the constructor.
        """
        what = f"The information matrix of {_label(name)}"
        if is_pandas(M, "DataFrame"):
            M = aligned(M, axis_lookup(M.columns, "column"), what)
        given = M if sparse.issparse(M) else as_numbers(M, what)
        matrix = diagonal(as_vector(given, what)) if given.ndim < 2 else as_matrix(given, what)
        if matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
            raise InvalidInputError(
                f"{what} has shape {matrix.shape}. It needs a row and a column per parameter."
            )
        X = root(matrix, what)
        if not sparse.issparse(matrix) and X.nnz > X.shape[0]:
            X = X.toarray()
        parameters = axis_names(M.columns) if is_pandas(M, "DataFrame") else None
        self = cls._of(Stack.of_rows(X, np.array([0, X.shape[0]])), plain(name), parameters)
        self._set(_labels=axis_names(M.index) if is_pandas(M, "Series") else None)
        return self

    @classmethod
    def _of(
        cls,
        stack: Stack,
        name: Hashable = None,
        parameters: Names | None = None,
        origin: Origin | None = None,
    ) -> Self:
        """Trusted: `stack` holds one experiment."""
        covariance = None if stack.noise is None else stack.noise.covariance
        if covariance is not None and sparse.issparse(covariance):
            full = 4 * covariance.nnz >= covariance.shape[0] ** 2
            covariance = covariance.toarray() if full else covariance
        self = cls.__new__(cls)
        self._set(
            _stack=stack, _covariance=covariance, _name=name, _parameters=parameters, _origin=origin
        )
        return self

    @property
    def X(self) -> Matrix:
        """The l×m observation matrix, read-only: an array, or a `csr_array` if given sparse."""
        return lend(self._stack.X)

    @property
    def covariance(self) -> Matrix:
        """The covariance in the form given: `None`, a number, a vector or a matrix."""
        return lend(self._covariance)

    @property
    def name(self) -> Hashable:
        """The name, or `None`."""
        return self._name

    def __repr__(self) -> str:
        rows, columns = self._stack.X.shape
        name = "" if self._name is None else f" {self._name!r}"
        return f"<Experiment{name}: {counted(rows, 'response')}, {counted(columns, 'parameter')}>"


def _label(name: Hashable) -> str:
    try:
        hash(name)
    except TypeError:
        raise InvalidInputError(
            f"An experiment's name must be hashable, such as a string or a tuple, not {name!r}."
        ) from None
    return "the experiment" if name is None else f"experiment {plain(name)!r}"
