"""The F-tests of a formula's categorical terms, before any run is made."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._checks import as_numbers, is_by_name
from ..._errors import InvalidInputError
from ..._inference.f_test import FTest
from ..._inference.precision import Precision
from ..._scalars import as_positive
from ..._tables.lookup import Lookup
from ..._tables.names import preview
from ..._tables.results import Column, ResultTable, formatted
from ..._types import Array
from ..specification import Specification

if TYPE_CHECKING:
    from ..._candidates.formulas.categories import CategoricalTerm


def terms_of(design: Specification) -> list["CategoricalTerm"]:
    """There are none unless one formula has made all the candidates."""
    candidates = design.whole.candidates
    origin = candidates.provenance.origin
    if origin is None or origin.numbers.min() < 0:
        return []
    first, *others = origin.codings
    if not first.state.levels or any(other.columns != first.columns for other in others):
        return []
    from ..._candidates.formulas.categories import categorical_terms

    return categorical_terms(first, candidates.parameters)


def split_factor_effects(
    design: Specification, effect: Mapping[Any, Any]
) -> tuple[dict[Any, Any], dict[str, Array]]:
    """What `effect` says of anything else, and of each categorical term that it names."""
    rest = dict(effect.items())
    found: dict[str, Array] = {}
    if set(rest) <= set(design.candidates.parameters):
        return rest, found
    for term in terms_of(design):
        for name in (term.name, term.spelling):
            if name in rest and name not in design.candidates.parameters:
                found[term.name] = _checked(term, rest.pop(name))
    return rest, found


def factor_table(
    design: Specification,
    precision: Precision,
    effects: Mapping[str, Array],
    difference: float,
    sigma: float,
    alpha: float,
) -> ResultTable:
    """`difference` is the effect of the terms that are not among the `effects`. It may be NaN."""
    terms = terms_of(design)
    tests = [FTest(precision, term.means) for term in terms]
    sizes = [effects.get(term.name, np.array(difference)) for term in terms]
    powers = [test.power(size / sigma, alpha) for test, size in zip(tests, sizes, strict=True)]
    ranges = [np.ptp(size) if size.ndim else size for size in sizes]
    return ResultTable(
        [
            Column("term", [term.name for term in terms], heading="F-test of"),
            Column("df", np.array([test.df for test in tests], int), heading="d.f."),
            Column(
                "error_df", np.array([t.error_df for t in tests]), formatted(".4g"), "error d.f."
            ),
            Column("effect", np.array(ranges, float), formatted(".4g"), "difference"),
            Column("power", np.array(powers, float), formatted(".1%")),
        ]
    )


def _checked(term: "CategoricalTerm", given: Any) -> Array:
    """A difference between two levels, or an effect for each."""
    what = f"The effect of {term.name!r}"
    if is_by_name(given) and len(term.levels) == 1:
        lookup, by_level = Lookup(term.levels[0], f"level of {term.name}"), dict(given.items())
        given = [0.0] * len(term.levels[0])
        for level, size in by_level.items():
            given[lookup.position(level)] = size
    if not np.iterable(given) or isinstance(given, str):
        return np.array(as_positive(given, f"{what} must be a positive number, or a list"))
    sizes, wanted = as_numbers(given, what).astype(float), term.means.shape[:-1]
    is_shaped = sizes.shape in (wanted, wanted[1:], (np.prod(wanted),))
    if not is_shaped or sizes.size != np.prod(wanted) or not np.isfinite(sizes).all():
        levels = " by ".join(map(preview, term.levels))
        raise InvalidInputError(
            f"{what} must be one difference between two levels, or hold {np.prod(wanted)} numbers: "
            f"one for each of {levels}."
        )
    if not np.ptp(sizes):
        raise InvalidInputError(
            f"{what} is the same for all levels, so there is nothing to detect."
        )
    return sizes
