"""A formula with what it has learnt from a table: centres, scales, knots and levels."""

import copy
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from ..._errors import InvalidInputError, SolverError, warn
from ..._frozen import Frozen, changed
from ..._portable import Portable
from ..._stored import stored
from ..._types import Array, Frame
from .factors import context_by_row, context_in_floats, in_floats, used_columns, uses
from .response import Response
from .transforms import transforms

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")


@stored("state of a formula", "transforms levels")
class State(Frozen):
    """What formulas have learnt, in plain values that load without formulaic.

    Attributes:
        transforms: formulaic's state of each call, such as "poly(x, 2)".
        levels: The levels of each categorical factor, in order.
    """

    transforms: Portable
    levels: dict[str, list[Any]]

    def __init__(self, transforms: Mapping[str, Any], levels: Mapping[str, list[Any]]) -> None:
        self._set(transforms=Portable(transforms), levels=dict(levels))


@stored("coding", "formula terms context table state columns response")
class Coding(Frozen):
    """Turns factor settings into rows of the model matrix.

    Attributes:
        formula: As the user gave it.
        terms: Its terms, whatever their spelling and order.
        context: The user's functions and constants that it mentions.
        table: The columns that it reads, at the settings that it has coded.
        state: What it has learnt, from that table or from others.
        columns: The names of the model matrix's columns.
        response: The family, the guess and the variance.
    """

    formula: Any
    terms: frozenset[frozenset[str]]
    context: Portable
    table: Frame
    state: State
    columns: tuple[str, ...]
    response: Response = Response()

    @property
    def code(self) -> list[str]:
        """The text of each factor of each term."""
        return list({text for term in self.terms for text in term})

    @classmethod
    def fit(cls, formula: Any, settings: Frame, context: Mapping[str, Any]) -> tuple[Array, Self]:
        """The model matrix of a DataFrame, and the coding that it leads to."""
        from .parsing import parse

        parsed = parse(formula)
        for base in parsed.idle_powers:
            warn(
                f"In a formula, a bare power of {base} is only {base}. For its square, write "
                f"I({base}**2).",
            )
        terms = frozenset(frozenset(f.expr for f in term.factors) for term in parsed.terms)
        code = list({text for term in terms for text in term})
        mentioned = {
            name: value
            for name, value in context.items()
            if uses(name, code, call=True) and (name not in settings or callable(value))
        }
        new = cls()
        new._set(
            formula=copy.deepcopy(formula),
            terms=terms,
            context=Portable(context_by_row(mentioned, settings.index, code)),
            table=used_columns(settings, code),
            state=State({}, {}),
            columns=(),
        )
        return new.applied(new.table)

    def changed(self, **attributes: Any) -> Self:
        return changed(self, **attributes)

    def applied(self, table: Frame) -> tuple[Array, Self]:
        """The model matrix of a table, and this coding after it has learnt what its state lacks."""
        from .evaluation import Evaluation
        from .matrix import model_matrix
        from .parsing import parse

        code = self.code
        context = {**transforms(table), **context_in_floats(self.context, code)}
        learnt = copy.deepcopy(dict(self.state.transforms))
        with explained(self.formula, table), np.errstate(all="ignore"):
            evaluation = Evaluation(in_floats(table, code), context, learnt)
            terms = parse(self.formula).terms
            matrix = model_matrix(
                terms, evaluation, self.state.levels, len(table), first=not self.columns
            )
            X = np.asarray(matrix)
            X = X if X.dtype.kind == "c" else X.astype(np.float64, copy=False)
        spec = matrix.model_spec
        encoded = {text: state for text, (_, state) in spec.encoder_state.items()}
        state = State(
            {call: state for call, state in learnt.items() if state},
            {text: state["categories"] for text, state in encoded.items() if "categories" in state},
        )
        return X, self.changed(table=table, state=state, columns=tuple(spec.column_names))


@contextmanager
def explained(formula: Any, table: Frame) -> Iterator[None]:
    """Turns whatever formulaic or the user's code raises into an error of ours."""
    try:
        yield
    except (SolverError, MemoryError):  # the formula is sound, but too large
        raise
    except Exception as error:
        if isinstance(error, InvalidInputError) and error.__cause__ is None:
            raise
        cause = error.__cause__ if isinstance(error, InvalidInputError) else error
        reason = _COLOUR.sub("", str(cause))
        raise InvalidInputError(
            f"The formula {formula!r} cannot be evaluated on the columns {list(table.columns)}: "
            f"{reason}"
        ) from (cause if reason == str(cause) else None)
