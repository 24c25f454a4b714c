"""One experiment."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._checks import as_matrix, as_numbers, as_vector, is_pandas
from .._errors import InvalidInputError
from .._frozen import freeze, lend
from .._stored import Facade, stored, wrap
from .._symmetric import dense_root, diagonal, is_diagonal, root
from .._tables.alignment import aligned, aligned_square, axis_lookup
from .._tables.display import counted
from .._tables.names import Names, axis_names, plain
from .._types import Matrix
from .experiments import Experiments
from .knowledge import Knowledge
from .noise import Noise, as_covariance
from .stack import Stack


@stored("experiment", "listed covariance")
@dataclass(frozen=True, eq=False)
class OneExperiment:
    """A list of one experiment, and its covariance in the form in which it was given."""

    listed: Experiments
    covariance: Matrix | float | None

    @classmethod
    def of(cls, listed: Experiments, name: Hashable) -> "OneExperiment":
        noise = listed.stack.noise
        covariance = None if noise is None else noise.covariance
        if covariance is not None and sparse.issparse(covariance):
            is_full = 4 * covariance.nnz >= covariance.shape[0] ** 2
            covariance = covariance.toarray() if is_full else covariance
        named = listed if name is None else replace(listed, given_names=(name,))
        return cls(named, freeze(covariance))

    @property
    def name(self) -> Hashable:
        return None if self.listed.given_names is None else self.listed.given_names[0]

    @property
    def shape(self) -> tuple[int, int]:
        return self.listed.stack.shape


class Experiment(Facade[OneExperiment], shows=OneExperiment):
    """A measurement y with mean X·θ and a known covariance.

    In a design's prior it is a belief that X·θ is near zero, unless an estimate is given its y.

    Args:
        X: The l×m observation matrix: dense, SciPy sparse, or a DataFrame, whose columns then
            name the parameters. A vector is one response.
        covariance: One variance for all responses, a vector of l variances (not standard
            deviations), or a symmetric positive definite l×l matrix. By default 1.
        name: Any hashable value. Solutions, errors and `w.loc` use it.

    Raises:
        InvalidInputError: An entry is not finite, the shapes disagree, or the covariance is not
            symmetric positive definite.

    Examples:
        One experiment measures the sum and the difference of two parameters, with the variance 4.

        >>> import oed
        >>> both = oed.Experiment([[1, 1], [1, -1]], 4, name="both")
        >>> both
        <Experiment 'both': 2 responses, 2 parameters>
        >>> round(oed.Design([both], "A").value([1]), 6)
        4.0
    """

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
        stack = Stack(matrix, np.array([0, rows], dtype=np.int64), noise)
        labels = axis_names(X.index) if is_pandas(X, "DataFrame") else None
        self._show(replace(_labelled(stack, X, name, labels), covariance=freeze(covariance)))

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
        if sparse.issparse(matrix) or is_diagonal(matrix):
            X = root(matrix, what)
        else:
            X = dense_root(matrix, what)
        return wrap(cls, _labelled(Stack.of_rows(X, np.array([0, X.shape[0]])), M, name))

    @property
    def X(self) -> Matrix:
        """The l×m observation matrix, read-only: an array, or a `csr_array` if given sparse."""
        return lend(self._record.listed.stack.X)

    @property
    def covariance(self) -> Matrix:
        """The covariance in the form given: `None`, a number, a vector or a matrix."""
        return lend(self._record.covariance)

    @property
    def name(self) -> Hashable:
        """The name, or `None`."""
        return self._record.name

    def __repr__(self) -> str:
        rows, columns = self._record.shape
        name = "" if self.name is None else f" {self.name!r}"
        return f"<Experiment{name}: {counted(rows, 'response')}, {counted(columns, 'parameter')}>"


def _labelled(
    stack: Stack, given: Any, name: Hashable, responses: Names | None = None
) -> OneExperiment:
    """Make the record, with the labels of `given` if that is a pandas object."""
    listed = Experiments(
        stack,
        given_parameters=axis_names(given.columns) if is_pandas(given, "DataFrame") else None,
        labels=axis_names(given.index) if is_pandas(given, "Series") else None,
        knowledge=Knowledge.belief(stack).labelled(responses),
    )
    return OneExperiment.of(listed, plain(name))


def _label(name: Hashable) -> str:
    try:
        hash(name)
    except TypeError:
        raise InvalidInputError(
            f"An experiment's name must be hashable, such as a string or a tuple, not {name!r}."
        ) from None
    return "the experiment" if name is None else f"experiment {plain(name)!r}"
