"""Recognising a polynomial formula, and evaluating it many times faster than formulaic can.

Whether it is one is read from its text, so that a proof may rest on it. Its coefficients are then
fitted, in products of polynomials that are orthonormal over each factor's range or levels.
"""

import ast
import itertools
import math
from collections.abc import Collection, Iterable, Sequence

import numpy as np
from numpy.polynomial.legendre import legvander

from ..._rank import GIVEN
from ..._regions.factors import Factor
from ..._types import Array
from .coding import Coding
from .factors import uses
from .spelling import meant, respelled

Powers = set[tuple[int, ...]]  # the exponent of each factor, for each monomial

_AFFINE = ("I", "center", "scale", "standardize")
_MOST_TERMS = 5000
_MOST_PAIRS = 200_000  # of monomials in one product
_HIGHEST = 20  # degree
_FITS = 1e-11  # of a column's largest entry


class _NotPolynomial(Exception):
    pass


class Polynomial:
    """Rows X(x) = Φ(x)·coefficients, for x in a region's coordinates.

    Attributes:
        degree: The largest total degree in the ranges.
        single: The largest degree in one range.
        degrees: That in each factor.
    """

    coefficients: Array

    def __init__(self, factors: Sequence[Factor], powers: Powers, box: Array) -> None:
        exponents = np.array(sorted(powers))
        self._ranges = np.flatnonzero([factor.levels is None for factor in factors])
        self.degree = int(exponents[:, self._ranges].sum(axis=1).max())
        self.single = int(exponents[:, self._ranges].max(initial=0))
        self.degrees = exponents.max(axis=0)
        low, high = box[:, self._ranges]
        self._middle, self._scale = (low + high) / 2, 2 / np.maximum(high - low, 1e-9)
        # Columns of a table of each factor's polynomials. The first is the constant.
        starts = np.zeros(len(factors), int)
        starts[self._ranges] = (self.single + 1) * np.arange(len(self._ranges))
        width, self._levels = max((self.single + 1) * len(self._ranges), 1), []
        for j, factor in enumerate(factors):
            levels, highest = factor.coded_levels, self.degrees[j]
            if levels is not None and highest:
                table = np.linalg.qr(legvander(2 * levels - 1, highest))[0] * len(levels) ** 0.5
                borders = (levels[:-1] + levels[1:]) / 2
                self._levels.append((j, borders, table.T, width))
                starts[j], width = width, width + highest + 1
        columns = np.sort(np.where(exponents > 0, starts + exponents, 0), axis=1)
        self._columns = columns[:, -max(np.count_nonzero(columns, axis=1).max(), 1) :].T
        self._width = width

    def _basis(self, points: Array) -> Array:
        table = np.ones((self._width, len(points)))
        x, step = ((points[:, self._ranges] - self._middle) * self._scale).T, self.single + 1
        legendre = table[: step * len(x)].reshape(len(x), step, len(points))
        for k in range(1, step):  # Bonnet's recursion, for polynomials of norm 1
            legendre[:, k] = math.sqrt(4 - 1 / k**2) * x * legendre[:, k - 1]
            if k > 1:
                weight = (k - 1) / k * math.sqrt((2 * k + 1) / (2 * k - 3))
                legendre[:, k] -= weight * legendre[:, k - 2]
        for j, borders, values, start in self._levels:
            table[start : start + len(values)] = values[:, np.searchsorted(borders, points[:, j])]
        product = table[self._columns[0]]
        for columns in self._columns[1:]:
            product *= table[columns]
        return np.asarray(product.T)

    def __call__(self, points: Array) -> Array:
        return np.asarray(self._basis(points) @ self.coefficients)

    @classmethod
    def fitted(
        cls, coding: Coding, factors: Sequence[Factor], box: Array, points: Array, X: Array
    ) -> "Polynomial | None":
        """Fit it to the rows at points all over the region. Return None for no polynomial."""
        try:
            self = cls(factors, _Monomials(factors, coding.context).model(coding.terms), box)
        except _NotPolynomial:
            return None
        if 2 * self._columns.shape[1] > len(points):
            return None
        basis = self._basis(points)
        inverse = np.linalg.pinv(basis, GIVEN)
        self.coefficients = inverse @ X
        self.coefficients += inverse @ (X - basis @ self.coefficients)
        fits = (abs(basis @ self.coefficients - X) <= _FITS * abs(X).max(axis=0)).all()
        return self if fits else None


class _Monomials:
    """Reads a formula's monomials from its text, or raises `_NotPolynomial`.

    Any function of a factor with L levels is a polynomial of degree L − 1.
    """

    def __init__(self, factors: Sequence[Factor], context: Collection[str]) -> None:
        self._context = context
        self._factors, self._one = factors, {(0,) * len(factors)}
        self._most = [math.inf if f.levels is None else len(f.levels) - 1 for f in factors]

    def model(self, terms: Iterable[Iterable[str]]) -> Powers:
        """Return the terms' monomials, and every monomial that divides one of them."""
        found = set(self._one)
        for term in terms:
            for powers in self._product([self._text(text) for text in term]):
                if math.prod(k + 1 for k in powers) > _MOST_TERMS:
                    raise _NotPolynomial
                found.update(itertools.product(*(range(k + 1) for k in powers)))
                if len(found) > 2 * _MOST_TERMS:
                    raise _NotPolynomial
        return found

    def _text(self, text: str) -> Powers:
        names = [factor.name for factor in self._factors]
        if meant(text, names) in names:
            return self._factor(names.index(meant(text, names)))

        def alias(name: str, quoted: bool) -> str:
            name = meant(name, names)
            return f"_factor_{names.index(name)}" if name in names else "_constant"

        text = respelled(text, alias)
        try:
            return self._node(ast.parse(text, mode="eval").body)
        except SyntaxError:
            raise _NotPolynomial from None

    def _mentioned(self, node: ast.AST) -> list[int]:
        code = [ast.unparse(node)]
        return [
            j
            for j, f in enumerate(self._factors)
            if uses(f.name, code) or uses(f"_factor_{j}", code)
        ]

    def _factor(self, j: int, any_function: bool = False) -> Powers:
        power = (
            self._most[j] if any_function or self._factors[j].is_category else min(self._most[j], 1)
        )
        return {tuple(int(power) * (k == j) for k in range(len(self._factors)))}

    def _node(self, node: ast.expr) -> Powers:
        mentioned = self._mentioned(node)
        if not mentioned:
            return self._one
        try:
            return self._arithmetic(node, mentioned)
        except _NotPolynomial:
            if any(self._factors[j].levels is None for j in mentioned):
                raise
            return self._product([self._factor(j, any_function=True) for j in mentioned])

    def _arithmetic(self, node: ast.expr, mentioned: list[int]) -> Powers:
        match node:
            case ast.Name():
                return self._factor(mentioned[0])
            case ast.UnaryOp(ast.USub() | ast.UAdd(), inner):
                return self._node(inner)
            case ast.BinOp(left, ast.Add() | ast.Sub(), right):
                return self._node(left) | self._node(right)
            case ast.BinOp(left, ast.Mult(), right):
                return self._product([self._node(left), self._node(right)])
            case ast.BinOp(left, ast.Div(), right) if not self._mentioned(right):
                return self._node(left)
            case ast.BinOp(base, ast.Pow(), power):
                return self._power(base, power)
            case ast.Call(function, [inner, *others], keywords):
                name, others = ast.unparse(function), [*others, *(k.value for k in keywords)]
                if any(map(self._mentioned, others)) or name.partition(".")[0] in self._context:
                    raise _NotPolynomial
                if name in _AFFINE:
                    return self._node(inner)
                if name == "np.square":
                    return self._power(inner, ast.Constant(2))
                if name in ("poly", "np.power"):
                    degrees = [*node.args[1:], *(k.value for k in keywords if k.arg == "degree")]
                    return self._power(inner, degrees[0] if degrees else ast.Constant(1))
        raise _NotPolynomial

    def _power(self, base: ast.expr, power: ast.expr) -> Powers:
        value = power.value if isinstance(power, ast.Constant) else None
        if not isinstance(value, int | float) or value not in range(_HIGHEST + 1):
            raise _NotPolynomial
        return self._product([self._node(base)] * int(value))

    def _product(self, parts: Sequence[Powers]) -> Powers:
        found = self._one
        for part in parts:
            if len(found) * len(part) > _MOST_PAIRS:
                raise _NotPolynomial
            pairs = (zip(a, b, self._most, strict=True) for a in found for b in part)
            found = {tuple(int(min(i + k, most)) for i, k, most in pair) for pair in pairs}
            if len(found) > _MOST_TERMS:
                raise _NotPolynomial
        return found
