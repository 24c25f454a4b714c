"""formulaic's parser, with names kept as they are written and terms counted before they are made.

This module needs formulaic, so it is imported where it is used.
"""

import copy
import math
import re
from collections.abc import Callable, Collection, Iterable, MutableMapping
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn

from formulaic import Formula
from formulaic.errors import FormulaSyntaxError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Factor, Operator, OrderedSet, Term, Token

from ..._errors import InvalidInputError
from .size import FEWER_TERMS
from .spelling import respelled

_MOST_TERMS = 20_000
_MOST_PAIRS = 1_000_000  # of terms in one product, most of which may be repeats
_HIDDEN = re.compile(r"_hidden_(\d+)_")


class Parsed(NamedTuple):
    """A formula's terms, and those that it raises to a power to no effect, as in `a + a**2`."""

    terms: tuple[Term, ...]
    idle_powers: tuple[str, ...]


def parse(formula: Any) -> Parsed:
    return _parse_text(formula) if isinstance(formula, str) else _parse(formula)


def _parse(formula: Any) -> Parsed:
    operators = _Operators()
    parser = _FormulaParser(operator_resolver=operators)
    nested = _FormulaParser(operator_resolver=operators, include_intercept=False)
    parsed = Formula(formula, _parser=parser, _nested_parser=nested)
    terms = tuple(getattr(parsed, "rhs", parsed))  # a design comes before any response
    if not all(isinstance(term, Term) for term in terms):
        raise InvalidInputError("A design needs a formula of one part, without |.")
    return Parsed(terms, tuple(operators.idle_powers))


_parse_text = lru_cache(maxsize=16)(_parse)


class _FormulaParser(DefaultFormulaParser):  # type: ignore[misc]
    """Hides names while formulaic tidies the code: it quotes `t` again even within `contr`."""

    def get_tokens_from_formula(
        self, formula: str, *, context: MutableMapping[str, Any]
    ) -> Iterable[Token]:
        names: list[str] = []

        def hide(name: str, quoted: bool) -> str:
            names.append(f"`{name}`" if quoted else name)
            return f"_hidden_{len(names) - 1}_"

        def shown(text: str) -> str:
            return _HIDDEN.sub(lambda match: names[int(match[1])], text)

        try:
            tokens = list(
                super().get_tokens_from_formula(respelled(formula, hide), context=context)
            )
        except FormulaSyntaxError as error:
            raise FormulaSyntaxError(shown(str(error))) from None
        except SyntaxError as error:
            raise FormulaSyntaxError(
                f"{shown(error.text or formula).strip()} is not a valid expression. A name that "
                "holds spaces or signs goes between `backticks`."
            ) from None
        for token in tokens:
            token.token = shown(token.token)
            if token.kind is Token.Kind.NAME:
                token.token = token.token.strip("`")
                if token.token == "1":
                    raise InvalidInputError("A factor named 1 reads as the intercept. Rename it.")
            if names:  # its place is one in the text with hidden names
                token.source = None
        return tokens


class _Operators(DefaultOperatorResolver):  # type: ignore[misc]
    """The same terms in the same order, without listing all 3¹² products of (a + b + c)**12."""

    def __init__(self) -> None:
        super().__init__()
        self.idle_powers: list[str] = []

    @property
    def operators(self) -> list[Operator]:
        own: dict[str, Callable[..., OrderedSet[Term]]] = {
            ":": _interactions,
            "*": _crossed,
            "**": self._power,
            "^": self._power,
            ".": _all_columns,
        }
        operators = [copy.copy(operator) for operator in super().operators]
        for operator in operators:
            if operator.symbol in own:
                operator._to_terms = own[operator.symbol]  # noqa: SLF001  (formulaic's)
        return operators

    def _power(self, base: OrderedSet[Term], power: OrderedSet[Term]) -> OrderedSet[Term]:
        written = " + ".join(map(str, power))
        if not written.isdecimal() or int(written) < 1 or _are_numbers(base):
            raise InvalidInputError(
                "Outside I(...), ** and ^ take terms on the left and one positive whole number on "
                "the right, as in (a + b + c)**2. For arithmetic, write I(a**0.5)."
            )
        exponent = min(int(written), len(base) + 1)  # beyond that, not even the order changes
        if len(base) == 1 and exponent > 1:
            self.idle_powers.append(str(next(iter(base))))
        singles = sum(len(term.factors) == 1 for term in base)
        count = 0
        for order in range(1, exponent + 1):
            count += math.comb(singles, order)
            _require_few(count)
        terms = base
        for _ in range(exponent - 1):
            terms = _interactions(terms, base)
        return terms


def _all_columns() -> NoReturn:
    raise InvalidInputError(
        'A formula cannot use "." for all the columns. Name the factors, as in "a + b + c".'
    )


def _are_numbers(terms: Collection[Term]) -> bool:
    methods = {factor.eval_method for term in terms for factor in term.factors}
    return methods == {Factor.EvalMethod.LITERAL}


def _crossed(left: OrderedSet[Term], right: OrderedSet[Term]) -> OrderedSet[Term]:
    if not _texts(*left) & _texts(*right):
        _require_few((len(left) + 1) * (len(right) + 1) - 1)
    return OrderedSet([*left, *right, *_interactions(left, right)])


def _interactions(left: OrderedSet[Term], right: OrderedSet[Term]) -> OrderedSet[Term]:
    if len(left) * len(right) > _MOST_PAIRS:
        raise InvalidInputError(
            f"The formula multiplies {len(left):,} terms by {len(right):,}. {FEWER_TERMS}"
        )
    seconds = [(_texts(term), term) for term in right]
    pairs: dict[frozenset[str], tuple[Term, Term]] = {}
    for first in left:
        own = _texts(first)
        for texts, second in seconds:
            pairs.setdefault(own | texts, (first, second))
        _require_few(len(pairs))
    return OrderedSet(first * second for first, second in pairs.values())


def _texts(*terms: Term) -> frozenset[str]:
    return frozenset(factor.expr for term in terms for factor in term.factors)


def _require_few(count: int) -> None:
    if count > _MOST_TERMS:
        raise InvalidInputError(f"The formula has more than {_MOST_TERMS:,} terms. {FEWER_TERMS}")
