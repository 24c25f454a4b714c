"""The experiments that a design chooses among."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self, overload

import numpy as np

from .._errors import InvalidInputError
from .._frozen import Frozen
from .._types import Array
from .alignment import aligned_mask
from .display import counted
from .experiment import Experiment
from .formulas.origin import Origin
from .formulas.read import read_formula
from .lookup import Lookup
from .names import Names, as_names, check_distinct, fill_names, preview, same_names, take_names
from .nonlinear.read import read_model
from .reconcile import reconciled
from .rows import read_rows
from .selection import ByName, positions
from .stack import Stack


class Candidates(Frozen):
    """A sequence of experiments, held as one stacked matrix.

    A position gives an `Experiment`; a slice, a list of positions or a mask gives `Candidates`;
    `.loc[...]` does the same by name. `+` appends candidates or an experiment. An experiment
    without a name goes by its position, and no two may share a name. Experiments that a formula
    made from several tables are joined in the coding of the first.

    Args:
        experiments: Experiments over the same parameters.
        parameters: A name for each parameter, for errors and estimates.
    """

    _stack: Stack
    _names: Names | None
    _parameters: Names | None
    _settings: Any
    _source: Any
    _origin: Origin | None = None  # a default, since stored pickles lack it

    def __init__(self, experiments: Iterable[Experiment], *, parameters: Any = None) -> None:
        parts = as_parts(experiments)
        whole = _join(parts)
        if parameters is not None:
            parameters = as_names(parameters, len(whole.parameters), "parameters")
            whole = _join(parts, parameters) if whole._parameters is None else whole
        self._set(**{**vars(whole), "_parameters": parameters or whole._parameters})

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
        """
        return cls._of(*read_rows(F, variance, groups, names, parameters))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        frame: Any,
        variance: Any = None,
        *,
        context: Mapping[str, Any] | None = None,
    ) -> Self:
        """A candidate per row of a table of factor settings. Needs the `tables` extra.

        Args:
            formula: In formulaic's notation, such as `"a * b + I(a**2) + C(batch)"`. A response
                to the left of `~` is ignored.
            frame: A DataFrame, or a dict of columns. A missing value in a factor is an error.
            variance: One variance, or one per row. By default 1.
            context: Functions and constants that the formula uses, besides formulaic's and `np`.
        """
        stack, names, parameters, settings, origin = read_formula(formula, frame, variance, context)
        return cls._of(stack, names, parameters, settings=settings, origin=origin)

    @classmethod
    def from_model(
        cls,
        mean: Callable[[Any, Any], Any],
        points: Any,
        theta: Any,
        covariance: Any = None,
        *,
        parameters: Any = None,
    ) -> Self:
        """Candidates for a locally optimal design: X is the Jacobian of a nonlinear mean.

        Args:
            mean: `mean(point, theta)` returns a number, or a vector of l responses.
            points: A candidate each: a list, the rows of an array, or the rows of a DataFrame.
            theta: The guess at which to differentiate. `mean` gets an array; or a dict or Series,
                if this is one, whose keys then name the parameters.
            covariance: As for `Experiment`, shared by all points; a function of the point that
                returns such; or, with one response, a variance per point.
            parameters: A name per parameter.

        Raises:
            InvalidInputError: The mean is not finite or not differentiable at some point.

        Warns:
            UserWarning: Numerical noise in the mean leaves the derivatives few correct digits.
        """
        stack, names, parameters, settings = read_model(mean, points, theta, covariance, parameters)
        return cls._of(stack, names, parameters, settings=settings)

    @classmethod
    def _of(
        cls,
        stack: Stack,
        names: Names | None = None,
        parameters: Names | None = None,
        *,
        settings: Any = None,
        source: Any = None,
        origin: Origin | None = None,
    ) -> Self:
        """Trusted: nothing is checked or copied. `source` tells plots what made the candidates."""
        self = cls.__new__(cls)
        self._set(
            _stack=stack,
            _names=names,
            _parameters=parameters,
            _settings=settings,
            _source=source,
            _origin=origin,
        )
        return self

    @classmethod
    def _coerce(cls, value: Any) -> "Candidates":
        """From `Candidates`, an `Experiment`, or several of either."""
        return _join(as_parts(value))

    @property
    def names(self) -> Sequence[Any]:
        """The experiments' names; by default their positions."""
        return range(len(self)) if self._names is None else self._names

    @property
    def parameters(self) -> Sequence[Any]:
        """The parameters' names; by default their positions."""
        return range(self._stack.X.shape[1]) if self._parameters is None else self._parameters

    @property
    def settings(self) -> Any:
        """A DataFrame of the factor settings, with a row per candidate, or `None`."""
        return None if self._settings is None else self._settings.copy()

    @property
    def loc(self) -> ByName:
        """Selects by name: `.loc["a"]` is an experiment and `.loc[["a", "b"]]` candidates."""
        return ByName(self, self._lookup)

    @cached_property
    def _lookup(self) -> Lookup:
        return Lookup(self.names, "experiment")

    def _position(self, name: Any) -> int:
        return self._lookup.position(name)

    def __len__(self) -> int:
        return len(self._stack)

    def __iter__(self) -> Iterator[Experiment]:
        return (self[position] for position in range(len(self)))

    @overload
    def __getitem__(self, index: int | np.integer[Any]) -> Experiment: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int] | Array) -> "Candidates": ...
    def __getitem__(self, index: Any) -> "Experiment | Candidates":
        chosen = positions(aligned_mask(index, self._lookup), len(self), "candidates")
        if isinstance(chosen, int):
            name = None if self._names is None else self._names[chosen]
            one = np.array([chosen])
            origin = self._origin and self._origin.take(one)
            return Experiment._of(self._stack.take(one), name, self._parameters, origin)
        if chosen.size == 0:
            raise InvalidInputError("The selection holds no candidate. At least one is needed.")
        names = None
        if self._names is not None:
            names = take_names(self._names, chosen)
            check_distinct(names, "experiments")
        settings = None
        if self._settings is not None:
            settings = self._settings.iloc[chosen]
            settings = settings.reset_index(drop=True) if names is None else settings
        stack, origin = self._stack.take(chosen), self._origin and self._origin.take(chosen)
        # A network finds its monitors by name; any other source relies on their positions.
        source = self._source if hasattr(self._source, "network") else None
        return Candidates._of(
            stack, names, self._parameters, settings=settings, source=source, origin=origin
        )

    def __add__(self, other: "Candidates | Experiment | Sequence[Experiment]") -> "Candidates":
        if not isinstance(other, Candidates | Experiment | list | tuple):
            return NotImplemented
        return _join([self, *as_parts(other)])

    def __radd__(self, other: Experiment | Sequence[Experiment]) -> "Candidates":
        if not isinstance(other, Experiment | list | tuple):
            return NotImplemented
        return _join([*as_parts(other), self])

    def __repr__(self) -> str:
        rows, columns = self._stack.X.shape
        return (
            f"<Candidates: {counted(len(self), 'experiment')}, {counted(rows, 'response')}, "
            f"{counted(columns, 'parameter')}>"
        )


def as_parts(value: Any) -> list[Experiment | Candidates]:
    if isinstance(value, Experiment | Candidates):
        return [value]
    parts = list(value) if np.iterable(value) and getattr(value, "ndim", 1) == 1 else [value]
    for part in parts:
        if not isinstance(part, Experiment | Candidates):
            raise InvalidInputError(
                f"Expected Experiment objects or Candidates, but found {type(part).__name__}. For "
                "a matrix with a row per experiment, use Candidates.from_rows."
            )
    if not parts:
        raise InvalidInputError("The list of experiments is empty. At least one is needed.")
    return parts


def join_groups(
    groups: Sequence[Sequence[Experiment | Candidates]], label: Callable[[int], str]
) -> list[Candidates]:
    """Each group as candidates, all over the same parameters; `label` describes a group."""
    owners = [number for number, group in enumerate(groups) for _ in group]
    flat = iter(
        reconciled([part for group in groups for part in group], lambda i: label(owners[i]))
    )
    joined = []
    for number, group in enumerate(groups):
        try:
            joined.append(_join([next(flat) for _ in group]))
        except InvalidInputError as error:
            raise InvalidInputError(f"In {label(number)}: {error}") from None
    shared_parameters(joined, label)
    return joined


def _join(parts: Sequence[Experiment | Candidates], expected: Names | None = None) -> Candidates:
    first = parts[0]
    if len(parts) == 1 and isinstance(first, Candidates):
        return first
    names = None
    if any((p._name if isinstance(p, Experiment) else p._names) is not None for p in parts):
        names = fill_names([name for part in parts for name in _given_names(part)])

    def label(index: int) -> str:
        position = sum(len(part._stack) for part in parts[:index])
        return f"experiment {position if names is None else names[position]!r}"

    parts = reconciled(parts, label, expected)
    parameters = shared_parameters(parts, label)
    stack = Stack.concatenate([part._stack for part in parts])
    # The source describes the leading experiments, which keep their positions.
    source = first._source if isinstance(first, Candidates) else None
    origin = Origin.concatenate([p._origin for p in parts], [len(p._stack) for p in parts])
    settings = join_settings(parts)
    return Candidates._of(stack, names, parameters, settings=settings, source=source, origin=origin)


def _given_names(part: Experiment | Candidates) -> Iterable[Any]:
    if isinstance(part, Experiment):
        return [part._name]
    return [None] * len(part) if part._names is None else part._names


def shared_parameters(
    parts: Sequence[Experiment | Candidates], label: Callable[[int], str]
) -> Names | None:
    """The parameter names on which all parts agree; `label` describes a part for an error."""
    columns = parts[0]._stack.X.shape[1]
    shared, owner = None, 0
    for index, part in enumerate(parts):
        if part._stack.X.shape[1] != columns:
            raise InvalidInputError(
                f"The number of parameters is {columns} in {label(0)}, but "
                f"{part._stack.X.shape[1]} in {label(index)}. Each X needs a column per parameter."
            )
        own = part._parameters
        if own is not None and shared is None:
            shared, owner = own, index
        elif own is not None and shared is not None and not same_names(shared, own):
            column = next(j for j in range(columns) if shared[j] != own[j])
            raise InvalidInputError(
                f"Parameter {column} is {shared[column]!r} in {label(owner)}, but {own[column]!r} "
                f"in {label(index)}. Give both the same parameters in one order: {preview(shared)}."
            )
    return shared


def join_settings(parts: Sequence[Experiment | Candidates]) -> Any:
    """The parts' settings one below the other, blank for a part without any."""
    frames, start = [], 0
    for part in parts:
        frame = getattr(part, "_settings", None)
        if frame is not None:
            frames.append(frame.set_axis(range(start, start + len(frame))))
        start += len(part._stack)
    if not frames:
        return None
    import pandas

    return pandas.concat(frames).reindex(range(start))
