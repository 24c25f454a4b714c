"""A formula's categorical terms, each as the means of its levels, whatever their contrasts.

A level's mean is averaged over the levels of the other categories, with the other numbers at their
mean over the candidates (Searle, Speed and Milliken, 1980). In a term that has a number too, it is
the slope in that number.

This module needs formulaic and pandas, so it is imported where it is used.
"""

import copy
import re
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas
from formulaic.materializers import FactorValues
from formulaic.parser.types import Factor, Term

from ..._types import Array
from .coding import Coding
from .evaluation import Evaluation
from .factors import context_in_floats, in_floats
from .matrix import encoded, factor_values
from .parsing import parse
from .transforms import transforms

_LEVEL = re.compile(r"\[.*?\](?=:|$)", re.DOTALL)  # in the name of a column
_WRAPPED = re.compile(r"(?<![^:])C\(`?([^,()`]+)`?(?:,.*?)?\)(?=:|$)")


class CategoricalTerm(NamedTuple):
    """A term with one or more categorical factors.

    Attributes:
        name: With g for C(g).
        spelling: As the parameters' names have it.
        levels: Those of each categorical factor.
        means: Each combination's mean as a row of coefficients, but for what all of them share. The
            first axis is for the columns of the term's numbers, and then each factor has one.
    """

    name: str
    spelling: str
    levels: list[list[Any]]
    means: Array


def categorical_terms(coding: Coding, parameters: Sequence[Any]) -> list[CategoricalTerm]:
    """`parameters` are the names that the user sees of the coding's columns."""
    levels = coding.state.levels
    terms = parse(coding.formula).terms
    tested = [term for term in terms if _is_tested(term, levels)]
    if not tested:
        return []
    table, code = coding.table, coding.code
    context = {**transforms(table), **context_in_floats(coding.context, code)}
    learnt = copy.deepcopy(dict(coding.state.transforms))
    values = factor_values(terms, Evaluation(in_floats(table, code), context, learnt))
    centres = {text: _numbers(values[text]).mean(axis=0) for text in values if text not in levels}

    # Only the terms that contain a tested one tell its levels apart.
    pairs = [(own, t) for own in tested for t in terms if set(_texts(own)) <= set(_texts(t))]
    blocks = [_settings(own, wider, levels, centres) for own, wider in pairs]
    rows = [row for block in blocks for row in block]
    given = {
        text: _like(value, [row.get(text) for row in rows], levels.get(text), centres.get(text))
        for text, value in values.items()
    }
    matrix = encoded(terms, given, levels, len(rows))
    X = np.asarray(matrix, float)
    ends = np.cumsum([len(columns) for *_, columns in matrix.model_spec.structure])
    columns = dict(zip(terms, np.split(np.arange(X.shape[1]), ends[:-1]), strict=True))

    sizes = {own: [len(levels[text]) for text in _texts(own) if text in levels] for own in tested}
    means: dict[Term, Array] = {}
    parts = np.split(X, np.cumsum(list(map(len, blocks)))[:-1])
    for (own, wider), part in zip(pairs, parts, strict=True):
        width = int(np.prod([len(centres[text]) for text in _texts(own) if text in centres]))
        averaged = part.reshape(width, *sizes[own], -1, X.shape[1]).mean(axis=-2)
        total = means.setdefault(own, np.zeros(averaged.shape))
        total[..., columns[wider]] = averaged[..., columns[wider]]

    found = []
    for own in (term for term in tested if len(columns[term])):
        spelling = _LEVEL.sub("", str(parameters[columns[own][-1]]))
        name = _WRAPPED.sub(r"\1", spelling)
        own_levels = [list(levels[text]) for text in _texts(own) if text in levels]
        name = spelling if name in parameters else name
        found.append(CategoricalTerm(name, spelling, own_levels, means[own]))
    return found


def _texts(term: Term) -> list[str]:
    return [f.expr for f in term.factors if f.eval_method is not Factor.EvalMethod.LITERAL]


def _is_tested(term: Term, levels: Mapping[str, list[Any]]) -> bool:
    counts = [len(levels[text]) for text in _texts(term) if text in levels]
    return bool(counts) and min(counts) > 1


def _settings(
    own: Term, wider: Term, levels: Mapping[str, list[Any]], centres: Mapping[str, Array]
) -> list[dict[str, Any]]:
    """The factors' values in each row: by own number's column, own level, and then other level."""
    numbers = {text: np.eye(len(centres[text])) for text in _texts(own) if text in centres}
    axes = numbers | {t: levels[t] for t in [*_texts(own), *_texts(wider)] if t in levels}
    return [dict(zip(axes, row, strict=True)) for row in product(*axes.values())]


def _numbers(value: Any) -> Array:
    """A numeric factor's value, with a column for each of its parts."""
    plain = value.__wrapped__ if isinstance(value, FactorValues) else value
    numbers = np.column_stack(list(plain.values())) if isinstance(plain, dict) else plain
    numbers = np.atleast_1d(np.asarray(numbers, float))
    return numbers.reshape(len(numbers), -1)


def _like(value: Any, cells: list[Any], levels: list[Any] | None, centre: Array | None) -> Any:
    """A factor's value with these cells. A blank one is its first level, or its centre."""
    plain = value.__wrapped__ if isinstance(value, FactorValues) else value
    new: Any
    if levels is not None:
        cells = [levels[0] if cell is None else cell for cell in cells]
        new = pandas.Series(pandas.Categorical(cells, categories=levels))
    else:
        new = np.array([centre if cell is None else cell for cell in cells])
        if isinstance(plain, dict):
            new = dict(zip(plain, new.T, strict=True))
        elif np.ndim(plain) < 2:
            new = new[:, 0]
    if isinstance(value, FactorValues):
        return FactorValues(new, metadata=value.__formulaic_metadata__)
    return new
