"""The experiments that a design chooses among."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, overload

import numpy as np

from .._errors import InvalidInputError
from .._regions.region import Region
from .._stored import Facade, unwrap, wrap
from .._tables.alignment import aligned_mask
from .._tables.display import counted
from .._tables.names import as_names
from .._tables.selection import ByName, positions
from .._tables.settings import points_of, read_table
from .._types import Array, Frame
from .experiment import Experiment, OneExperiment
from .experiments import Experiments, first_settings, variance_by_row
from .formulas.read import read_formula
from .guess import Guess
from .information_model import InformationModel
from .joining import join
from .matrices import read_rows
from .model import ModelOutput
from .nonlinear.gradient import Differentiated, gradient
from .nonlinear.mean_model import MeanModel
from .nonlinear.points import is_column
from .prior import describes_runs


class Candidates(Facade[Experiments], shows=Experiments):
    """A sequence of experiments, held as one stacked matrix.

    A position gives an `Experiment`; a slice, a list of positions or a mask gives `Candidates`;
    `.loc[...]` does the same by name. `+` appends candidates or an experiment. An experiment
    without a name goes by its position, and no two may share a name. Experiments that a formula
    made from several tables are joined in the coding of the first.

    Made from a `Region`, they stand for all its points. They list only a sample of those, which
    is there to be looked at: a design refuses a selection from it.

    Args:
        experiments: Experiments over the same parameters.
        parameters: A name for each parameter, for errors and estimates.

    Examples:
        >>> import oed
        >>> scales = [oed.Experiment([1, 0], name="left"), oed.Experiment([0, 1], name="right")]
        >>> candidates = oed.Candidates(scales) + oed.Experiment([1, 1], name="both")
        >>> candidates
        <Candidates: 3 experiments, 3 responses, 2 parameters>
        >>> list(candidates[1:].names), candidates.loc["both"].X.tolist()
        (['right', 'both'], [[1.0, 1.0]])
    """

    def __init__(self, experiments: Iterable[Experiment], *, parameters: Any = None) -> None:
        parts = as_parts(experiments)
        whole = join(parts)
        if parameters is not None:
            parameters = as_names(parameters, len(whole.parameters), "parameters")
            if whole.given_parameters is None:
                whole = join(parts, parameters)
        self._show(replace(whole, given_parameters=parameters or whole.given_parameters))

    @classmethod
    def from_rows(
        cls,
        F: Any,
        variance: Any = None,
        *,
        groups: Any = None,
        names: Any = None,
        parameters: Any = None,
    ) -> Self:
        """Candidates from the rows of a matrix.

        Args:
            F: An array, a sparse matrix or a DataFrame, with a column per parameter.
            variance: One variance, or one per row. By default 1.
            groups: A label per row. Rows that share one form an experiment of that name, and the
                experiments come in order of first appearance. By default each row is one.
            names: A name per experiment. By default the group labels, or a DataFrame's index
                if it has no repeats.
            parameters: A name per column. By default a DataFrame's columns.

        Examples:
            >>> import oed
            >>> F = [[1, 0], [0, 1], [1, 1]]
            >>> candidates = oed.Candidates.from_rows(F, groups=["apart", "apart", "together"])
            >>> candidates.loc["apart"]
            <Experiment 'apart': 2 responses, 2 parameters>
        """
        return wrap(cls, Experiments(*read_rows(F, variance, groups, names, parameters)))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        frame: Any,
        variance: Any = None,
        *,
        context: Mapping[str, Any] | None = None,
        family: str | None = None,
        theta: Any = None,
    ) -> Self:
        """A candidate per row of a table of factor settings. Needs the `tables` extra.

        Args:
            formula: In formulaic's notation, such as `"a * b + I(a**2) + C(batch)"`. A response
                to the left of `~` is ignored.
            frame: A DataFrame, a dict of columns, or a `Region`. A missing value is an error.
            variance: One variance, one per row, or a function of the point. By default 1. With
                a family it is the dispersion, which multiplies the family's variance.
            context: Functions and constants that the formula uses, besides formulaic's and `np`.
            family: Makes it a generalised linear model: `"binomial"` with the logit link, or
                `"poisson"` or `"gamma"` with the log link.
            theta: The guess of that model's coefficients, in the order of `parameters` or as a
                dict or Series by name. A gamma model needs none.

        Examples:
            A parabola is best estimated with a third of the runs at each end and in the middle.

            >>> import oed
            >>> parabola = oed.Candidates.from_formula("x + I(x**2)", {"x": [-1, -0.5, 0, 0.5, 1]})
            >>> oed.Design(parabola, "D").solve().weights.round(2).tolist()
            [0.33, 0.0, 0.33, 0.0, 0.33]
        """
        domain = unwrap(frame) if isinstance(frame, Region) else None
        table = frame if domain is None else first_settings(domain, variance)
        made = Experiments.of(read_formula(formula, table, variance, context, family, theta))
        return wrap(cls, made if domain is None else made.over(domain))

    @classmethod
    def from_model(
        cls,
        mean: Callable[[Any, Any], Any],
        points: Any,
        theta: Any,
        covariance: Any = None,
        *,
        parameters: Any = None,
        family: str | None = None,
        jacobian: Callable[[Any, Any], Any] | None = None,
        vectorized: bool = False,
    ) -> Self:
        """Candidates for a locally optimal design: X is the Jacobian of a nonlinear mean.

        Args:
            mean: `mean(point, theta)` returns a number, or a vector of responses. Their number
                may differ between points.
            points: A candidate each: a list, the rows of an array, or those of a DataFrame or
                of a dict of columns. Or a `Region`, whose points `mean` gets as mappings by name.
            theta: The guess at which to differentiate. `mean` gets an array; or a dict or Series,
                if this is one, whose keys then name the parameters.
            covariance: As for `Experiment`, shared by all points; a function of the point that
                returns such; or, with one response, a variance per point.
            parameters: A name per parameter.
            family: `"binomial"`, `"poisson"` or `"gamma"`, for a variance of μ(1 − μ), μ or μ² at
                the mean μ. A `covariance` is then the dispersion, which multiplies it.
            jacobian: `jacobian(point, theta)` returns the mean's derivatives, with the parameters
                along the last axis or as a dict. It is checked against `mean` at a few points.
            vectorized: Whether `mean`, `jacobian` and a `covariance` function take many points at
                once, and return a row for each. They get an array, or a table's columns by name.

        Raises:
            InvalidInputError: The mean is not finite or not differentiable at some point, lies
                outside the family's range, or disagrees with `jacobian`.

        Warns:
            UserWarning: Numerical noise in the mean leaves the derivatives few correct digits.

        Examples:
            A rate of decay is best estimated after one mean lifetime.

            >>> import math, oed
            >>> decay = oed.Candidates.from_model(lambda t, k: math.exp(-k * t), [1, 2, 3, 4], 0.5)
            >>> oed.Design(decay, "D").solve().weights.round(2).tolist()
            [0.0, 1.0, 0.0, 0.0]
        """
        model = MeanModel(mean, theta, parameters, family, jacobian, vectorized)
        items, table = _points_and_table(points, model.vectorized, "Candidates.from_model")
        domain = unwrap(points) if isinstance(points, Region) else None
        output = model.linearised(items, covariance, table, domain)
        if table is not None and isinstance(output.made_by, MeanModel) and output.made_by.per_point:
            raise variance_by_row()
        return wrap(cls, _standing_for(points, output))

    @classmethod
    def from_information(
        cls,
        function: Callable[[Any], Any],
        points: Any,
        *,
        parameters: Any = None,
        vectorized: bool = False,
    ) -> Self:
        """Candidates for any model whose information adds up over independent runs.

        They have no responses. So I without moments, G, blocks, `Solution.estimate`, and a
        report's tests and predictions are refused.

        Args:
            function: `function(point)` returns the information matrix of one run there, which is
                symmetric and positive semidefinite, of any rank.
            points: As for `from_model`: a list, a table or a `Region`.
            parameters: A name per parameter. By default the columns, if the matrix is a DataFrame.
            vectorized: Whether `function` takes many points at once, and returns an array of shape
                (points, m, m). It gets an array, or a table's columns by name.

        Raises:
            InvalidInputError: At some point, which the message names, the matrix has another
                shape, or is not finite, symmetric and positive semidefinite.

        Examples:
            A test of x pooled samples is negative with the probability q = exp(−θx). It has the
            information x²q / (1 − q), which for θ = 0.1 is largest near x = 16.

            >>> import math, oed
            >>> pools = oed.Candidates.from_information(
            ...     lambda x: [[x**2 / math.expm1(0.1 * x)]], [4, 8, 16, 32]
            ... )
            >>> oed.Design(pools, "D").solve().weights.round(2).tolist()
            [0.0, 0.0, 1.0, 0.0]
        """
        model = InformationModel(function, parameters, vectorized)
        items, table = _points_and_table(points, model.vectorized, "Candidates.from_information")
        return wrap(cls, _standing_for(points, model.evaluated(items, table)))

    def at(self, frame: Any, variance: Any = None) -> "Candidates":
        """The same formula or model at other settings, with the same coding, family and guess.

        Args:
            frame: A DataFrame, or a dict of columns, like `settings`; or a `Region`. Candidates
                from a model also take points in the form that its function got.
            variance: Replaces the variance or covariance that the candidates were given. It is
                needed if that was a value for each row.

        Raises:
            InvalidInputError: The candidates do not come from one formula or one model, or the
                frame lacks a factor or has an unknown level.

        Examples:
            The centre stays that of the first table.

            >>> import oed
            >>> line = oed.Candidates.from_formula("center(x)", {"x": [0, 10]})
            >>> line.at({"x": [7]})[0].X.tolist()
            [[1.0, 2.0]]
        """
        if isinstance(frame, Region):
            return wrap(Candidates, self._record.on(unwrap(frame), variance))
        return wrap(Candidates, self._record.at(frame, variance))

    def gradient(self, f: Callable[[Any], Any], theta: Any = None) -> Array:
        """The K with which a criterion aims at functions of θ, such as an ED50.

        Args:
            f: `f(theta)` returns a number or a vector. It gets θ in the form of the guess.
            theta: Where to differentiate. By default the candidates' own guess.

        Returns:
            A row per parameter and a column per value of `f`; a vector if `f` returns a number.
        """
        guesses = self._record.provenance.guesses
        if theta is not None:
            guesses = [Guess.of(theta, self.parameters)]
        if not guesses or not all(map(guesses[0].agrees, guesses)):
            raise InvalidInputError(
                f"These candidates hold {'several guesses' if guesses else 'no guess'} of the "
                "parameters. Say where to differentiate: gradient(f, theta)."
            )
        slopes = gradient(f, guesses[0], self.parameters)
        as_matrix = slopes.reshape(len(slopes), -1).copy()
        self._record.gradients.append(Differentiated(f, guesses[0], as_matrix))
        return slopes

    @property
    def region(self) -> Region | None:
        """The region that these stand for; `None` if they are all listed."""
        domain = self._record.domain
        return None if domain is None else wrap(Region, domain)

    @property
    def names(self) -> Sequence[Any]:
        """The experiments' names; by default their positions."""
        return self._record.names

    @property
    def parameters(self) -> Sequence[Any]:
        """The parameters' names; by default their positions."""
        return self._record.parameters

    @property
    def settings(self) -> Frame | None:
        """A DataFrame of the factor settings, with a row per candidate, or `None`."""
        settings = self._record.settings
        return None if settings is None else settings.copy()

    @property
    def loc(self) -> ByName:
        """Selects by name: `.loc["a"]` is an experiment and `.loc[["a", "b"]]` candidates."""
        return ByName(self, self._record.lookup)

    def __len__(self) -> int:
        return len(self._record)

    def __iter__(self) -> Iterator[Experiment]:
        return (self[position] for position in range(len(self)))

    @overload
    def __getitem__(self, index: int | np.integer[Any]) -> Experiment: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int] | Array) -> "Candidates": ...
    def __getitem__(self, index: Any) -> "Experiment | Candidates":
        own = self._record
        chosen = positions(aligned_mask(index, own.lookup), len(self), "candidates")
        if isinstance(chosen, int):
            name = None if own.given_names is None else own.given_names[chosen]
            take = own.copies if describes_runs(own) else own.take_rows
            return wrap(Experiment, OneExperiment.of(take(np.array([chosen])), name))
        if chosen.size == 0:
            raise InvalidInputError("The selection holds no candidate. At least one is needed.")
        return wrap(Candidates, own.take(chosen))

    def __add__(self, other: "Candidates | Experiment | Sequence[Experiment]") -> "Candidates":
        if not isinstance(other, Candidates | Experiment | list | tuple):
            return NotImplemented
        return wrap(Candidates, join([self._record, *as_parts(other)]))

    def __radd__(self, other: Experiment | Sequence[Experiment]) -> "Candidates":
        if not isinstance(other, Experiment | list | tuple):
            return NotImplemented
        return wrap(Candidates, join([*as_parts(other), self._record]))

    def __repr__(self) -> str:
        rows, columns = self._record.stack.shape
        if self.region is not None:
            return f"<Candidates: {counted(columns, 'parameter')} on {self.region!r}>"
        responses = f"{counted(rows, 'response')}, " if self._record.has_responses else ""
        return (
            f"<Candidates: {counted(len(self), 'experiment')}, {responses}"
            f"{counted(columns, 'parameter')}>"
        )


def _points_and_table(points: Any, vectorized: bool, feature: str) -> tuple[Any, Frame | None]:
    """Where a function is first called; for a region, also the table of those points."""
    if isinstance(points, Region):
        table = first_settings(unwrap(points), None)
        return table if vectorized else list(points_of(table)), table
    if isinstance(points, Mapping) and points and all(map(is_column, points.values())):
        return read_table(points, feature), None
    return points, None


def _standing_for(points: Any, output: ModelOutput) -> Experiments:
    made = Experiments.of(output)
    return made.over(unwrap(points)) if isinstance(points, Region) else made


def as_parts(value: Any) -> list[Experiments]:
    """Unwrap `Candidates`, an `Experiment`, or several of either."""
    is_one = isinstance(value, Experiment | Candidates)
    is_several = not is_one and np.iterable(value) and getattr(value, "ndim", 1) == 1
    parts = []
    for part in value if is_several else [value]:
        if not isinstance(part, Experiment | Candidates):
            raise InvalidInputError(
                f"Expected Experiment objects or Candidates, but found {type(part).__name__}. For "
                "a matrix with a row per experiment, use Candidates.from_rows."
            )
        parts.append(unwrap(part) if isinstance(part, Candidates) else unwrap(part).listed)
    if not parts:
        raise InvalidInputError("The list of experiments is empty. At least one is needed.")
    return parts
