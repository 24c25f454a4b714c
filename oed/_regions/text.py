"""Reading constraints from text. Python's parser gives the tree, and nothing is run."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._errors import InvalidInputError
from .._tables.lookup import Lookup
from .._tables.names import preview
from .._types import Array
from .factors import Factor
from .rules import Condition, Sparsity, Test

_NAME = re.compile(r"""`([^`]*)`|(?<![\w.])[^\W\d]\w*|'[^']*'|"[^"]*\"""")
_ALIAS = "_quoted_{}_"
_HIDDEN = re.compile(_ALIAS.format(r"\d+"))


class Row(NamedTuple):
    """a·x ≤ b in the factors' own units, or a·x = b, under a condition."""

    a: Array
    b: float
    is_equation: bool
    condition: Condition


def read_constraint(text: str, factors: Sequence[Factor]) -> list[Row | Sparsity]:
    """A rule for each comparison in the text."""
    try:
        with np.errstate(all="ignore"):
            return _ConstraintReader(factors).rules(text)
    except InvalidInputError as error:
        raise InvalidInputError(f"In the constraint {text!r}: {error}") from None


class _ConstraintReader:
    """An expression becomes a vector: the coefficient of each factor, and then the constant."""

    def __init__(self, factors: Sequence[Factor]) -> None:
        self.factors = factors
        self.lookup = Lookup([factor.name for factor in factors], "factor")
        # Python's parser normalises names, so that the micro sign becomes a Greek mu.
        self.aliases = {unicodedata.normalize("NFKC", name): name for name in self.lookup.names}

    def rules(self, text: str) -> list[Row | Sparsity]:
        code = _NAME.sub(self._alias, text)
        # Python's `if` needs an `else`.
        tree = _parsed(f"({code} else ...)") or _parsed(f"({code})")
        if not isinstance(tree, ast.IfExp):
            return self._comparison(tree, Condition())
        tests = tuple(self._tests(tree.test))
        rules = self._comparison(tree.body, Condition(tests))
        if isinstance(tree.orelse, ast.Constant) and tree.orelse.value is ...:
            return rules
        return rules + self._comparison(tree.orelse, Condition(tests, is_negated=True))

    def _comparison(self, tree: ast.expr | None, condition: Condition) -> list[Row | Sparsity]:
        if not isinstance(tree, ast.Compare):
            raise InvalidInputError(
                'Write one comparison with <=, >= or ==, such as "2 * a + b <= 1". A condition '
                """may follow, as in "a == 0 if oil == 'corn'". A name that holds spaces or """
                "signs goes between `backticks`."
            )
        if any(map(_is_count, ast.walk(tree))):
            return [self._sparsity(tree, condition)]
        rows: list[Row | Sparsity] = []
        sides = map(self._value, [tree.left, *tree.comparators])
        for operator, (left, right) in zip(tree.ops, pairwise(sides), strict=True):
            if not isinstance(operator, ast.LtE | ast.GtE | ast.Eq):
                raise InvalidInputError(
                    "A region includes its boundary, so compare with <=, >= or ==. For any other "
                    "rule, pass a function of the point."
                )
            row = right - left if isinstance(operator, ast.GtE) else left - right
            if not np.isfinite(row).all():
                raise InvalidInputError("A number is not finite. Look for a division by zero.")
            if not row[:-1].any():
                raise InvalidInputError("A comparison involves no factor.")
            rows.append(Row(row[:-1], -float(row[-1]), isinstance(operator, ast.Eq), condition))
        return rows

    def _sparsity(self, tree: ast.Compare, condition: Condition) -> Sparsity:
        match tree:
            case ast.Compare(
                ast.Call(args=names, keywords=[]) as call, [ast.LtE()], [ast.Constant(int(most))]
            ) | ast.Compare(
                ast.Constant(int(most)), [ast.GtE()], [ast.Call(args=names, keywords=[]) as call]
            ) if _is_count(call) and names and all(isinstance(n, ast.Name) for n in names):
                positions = [int(self._value(name).argmax()) for name in names]
            case _:
                raise InvalidInputError(
                    'Write the names of factors and a whole number, as in "nonzero(a, b, c) <= 2". '
                    "It can only be an upper limit, since a region includes its boundary."
                )
        if len(set(positions)) < len(positions):
            raise InvalidInputError("nonzero names a factor twice.")
        counted = [j for j in positions if self.factors[j].can_be_zero]
        zeros = np.array([self.factors[j].coded_zero for j in counted])
        most -= len(positions) - len(counted)
        return Sparsity(np.array(counted, int), zeros, min(most, len(counted)), condition)

    def _tests(self, node: ast.expr) -> list[Test]:
        match node:
            case ast.BoolOp(ast.And(), parts):
                return [test for part in parts for test in self._tests(part)]
            case ast.Compare(ast.Name(name), [ast.Eq() | ast.NotEq() as sign], [level]):
                return [self._test(name, [level], isinstance(sign, ast.Eq))]
            case ast.Compare(ast.Name(name), [ast.In() | ast.NotIn() as sign], [given]):
                levels = (
                    given.elts if isinstance(given, ast.List | ast.Tuple | ast.Set) else [given]
                )
                return [self._test(name, levels, isinstance(sign, ast.In))]
        raise InvalidInputError(
            f"The condition {self._written(node)} must compare a factor with its levels, by ==, != "
            """or in, as in "oil in ['corn', 'rape'] and pan != 'iron'". For `or`, write a """
            "constraint for each case."
        )

    def _test(self, name: str, nodes: list[ast.expr], is_among: bool) -> Test:
        position = self.lookup.position(self.aliases.get(name, name))
        factor = self.factors[position]
        if factor.levels is None or factor.coded_levels is None:
            raise InvalidInputError(
                f"A condition is on levels, but factor {factor.name!r} is a range. Give it a list "
                "of levels, or add a factor with levels that switches it on."
            )
        chosen = np.zeros(len(factor.levels), bool)
        for node in nodes:
            try:
                chosen[factor.levels.index(ast.literal_eval(node))] = True
            except (ValueError, TypeError):
                quotes = " Put a category in quotes." * isinstance(node, ast.Name)
                raise InvalidInputError(
                    f"Factor {factor.name!r} has the levels {preview(factor.levels)}, and not "
                    f"{self._written(node)}.{quotes}"
                ) from None
        return Test(position, factor.coded_levels, chosen == is_among)

    def _alias(self, match: re.Match[str]) -> str:
        """Hides from Python's parser a name that is quoted, a keyword, or one that it changes."""
        if match[0][0] in "'\"":
            return match[0]
        name = match[0] if match[1] is None else match[1]
        is_plain = name.isascii() and not keyword.iskeyword(name)
        if match[1] is None and (is_plain or name not in self.lookup.names):
            return name
        alias = _ALIAS.format(len(self.aliases))
        self.aliases[alias] = name if name in self.lookup.names else self._normalised(name)
        return f" {alias} "

    def _normalised(self, name: str) -> str:
        return str(self.aliases.get(unicodedata.normalize("NFKC", name), name))

    def _written(self, node: ast.expr) -> str:
        return _HIDDEN.sub(lambda match: self.aliases.get(match[0], match[0]), ast.unparse(node))

    def _value(self, node: ast.expr) -> Array:
        value = np.zeros(len(self.factors) + 1)
        match node:
            case ast.Constant(value=int() | float() as number):
                value[-1] = number
                return value
            case ast.Name(id=name):
                position = self.lookup.position(self.aliases.get(name, name))
                if self.factors[position].is_category:
                    raise InvalidInputError(
                        f"Factor {self.factors[position].name!r} holds categories, not numbers. "
                        "It may stand in a condition, after `if`. Forbid combinations of "
                        "categories with a function of the point."
                    )
                value[position] = 1.0
                return value
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return self._value(node.operand) * (-1 if isinstance(node.op, ast.USub) else 1)
            case ast.BinOp(op=ast.BitXor()):
                raise InvalidInputError(
                    "^ is not a power: write ** between numbers. A power of a factor is not "
                    "linear, so pass a function of the point for it."
                )
            case ast.BinOp():
                left, right = self._value(node.left), self._value(node.right)
                match node.op, bool(left[:-1].any()), bool(right[:-1].any()):
                    case ast.Add(), _, _:
                        return left + right
                    case ast.Sub(), _, _:
                        return left - right
                    case ast.Mult(), False, _:
                        return np.asarray(left[-1] * right)
                    case ast.Mult(), _, False:
                        return np.asarray(left * right[-1])
                    case ast.Div(), _, False:
                        return np.asarray(left / right[-1])
                    case ast.Pow(), False, False:
                        value[-1] = left[-1] ** right[-1]
                        return value
        raise InvalidInputError(
            f"{self._written(node)} is not linear in the factors. For any other rule, pass a "
            "function of the point."
        )


def _parsed(code: str) -> ast.expr | None:
    try:
        return ast.parse(code, mode="eval").body
    except (SyntaxError, ValueError):
        return None


def _is_count(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and ast.unparse(node.func) == "nonzero"
