"""The usual models of a region's factors, for those who give no formula."""

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..._errors import InvalidInputError
from ..._rank import matrix_rank
from ..._regions.domain import Domain
from ..._regions.factors import Factor
from ..._regions.region import Region
from ..._stored import unwrap, wrap
from ..candidates import Candidates
from .size import MOST_PARAMETERS
from .usual_terms import Product, estimable

MODELS = ("linear", "interactions", "quadratic")


def usual_model(region: Region, kind: str) -> Candidates:
    """Build one of the `MODELS` on a region, without the terms that its constraints confound.

    Numbers are coded from −1 to 1 and categories sum to zero, so that effects compare.
    A mixture gets Scheffé's model in its parts as they are. Any other equation, or a mixture
    beside categories, makes its last factor depend on the rest, and that one is left out.
    """
    if kind not in MODELS:
        raise InvalidInputError(f"model must be one of {', '.join(MODELS)}, not {kind!r}.")
    domain = unwrap(region)
    factors = [f for f in domain.factors if f.levels is None or len(f.levels) > 1]
    parts = _mixture(domain)
    if not parts and domain.equations:
        dependent = _dependent(domain)
        factors = [f for f in factors if f not in dependent]
        kind = "quadratic" if kind == "interactions" else kind
    _require_modest(factors, kind)
    code = {f: _quoted(f) if f in parts else _coded(f) for f in factors}
    others = [f for f in factors if f not in parts]
    terms: list[Product] = [(f,) for f in (parts if parts and kind != "linear" else factors)]
    if kind != "linear":
        terms += combinations(factors, 2)
    if kind == "quadratic":
        numbers = (f for f in others if not f.is_category)
        terms += [(f, f) for f in numbers if f.levels is None or len(f.levels) > 2]
    names = {code[f]: f.name for f in others}
    texts = ["0" if parts else "1"]
    for first, *rest in estimable(domain, terms, parts):
        if rest == [first]:
            texts.append(f"I({code[first][1:]} ** 2)")
            names[texts[-1]] = f"{first.name}^2"
        else:
            texts.append(":".join(code[f] for f in (first, *rest)))
    model = Candidates.from_formula(" + ".join(texts), region)
    parameters = _renamed(model.parameters, names)
    return wrap(Candidates, replace(unwrap(model), given_parameters=parameters))


def _require_modest(factors: list[Factor], kind: str) -> None:
    """Counts the main effects and their products, before a table or a formula is made."""
    widths = [len(f.levels or ()) - 1 if f.is_category else 1 for f in factors]
    count = linear = 1 + sum(widths)
    if kind != "linear":
        count += (sum(widths) ** 2 - sum(width**2 for width in widths)) // 2
    if count > MOST_PARAMETERS:
        simpler = f"Use --model linear, which has {linear:,}, or a" if count > linear else "Use a"
        raise InvalidInputError(
            f"the {kind} model of these factors has about {count:,} parameters, and needs as many "
            f"runs. {simpler} --formula with only the terms that matter."
        )


def _mixture(domain: Domain) -> list[Factor]:
    rows = domain.equations
    if len(rows) != 1 or not rows[0].b or any(f.is_category for f in domain.factors):
        return []
    return [f for f, a in zip(domain.factors, rows[0].a, strict=True) if a]


def _dependent(domain: Domain) -> list[Factor]:
    rows = np.array([row.a for row in domain.equations])
    ranks = [matrix_rank(rows[:, j:]) for j in range(rows.shape[1])] + [0]
    return [f for j, f in enumerate(domain.factors) if ranks[j] > ranks[j + 1]]


def _quoted(factor: Factor) -> str:
    if "`" in factor.name:
        raise InvalidInputError(f"a formula cannot name {factor.name!r}. Rename it without the `.")
    return f"`{factor.name}`"


def _coded(factor: Factor) -> str:
    if factor.is_category:
        return f"C({_quoted(factor)}, contr.sum)"
    return f"I(({_quoted(factor)} - {(factor.low + factor.high) / 2!r}) / {factor.span / 2!r})"


def _renamed(columns: Iterable[object], names: dict[str, str]) -> tuple[str, ...]:
    """The columns with each factor's name in place of its code."""
    from .parsing import parse

    shown = {parse(f"0 + {code}").terms[0].factors[0].expr: name for code, name in names.items()}
    codes = re.compile("|".join(map(re.escape, sorted(shown, key=len, reverse=True))) or "(?!)")
    renamed = (codes.sub(lambda match: shown[match[0]], str(column)) for column in columns)
    return tuple(column.replace("[S.", "[") for column in renamed)
