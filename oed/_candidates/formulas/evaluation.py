"""The values of a formula's factors. formulaic then encodes them, and multiplies them into terms.

Its own evaluation confuses names that differ only in signs, lets a column hide a function, and
gives a state to only one of two equal calls. This module needs formulaic and pandas, so it is
imported where it is used.
"""

import ast
import builtins
import operator
import re
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np
import pandas
from formulaic.materializers import FactorValues
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS
from formulaic.utils.layered_mapping import LayeredMapping

from ..._errors import OEDError
from ..._types import Frame
from .arithmetic import calculate
from .size import Width
from .spelling import is_plain, meant, normalised, respelled

_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Pow: "pow",
    ast.BitXor: "xor",
    ast.USub: "neg",
}
_MODULES = ("np", "contr")
_SELF = "__evaluation__"


class Evaluation:
    """Evaluates factors on one table.

    Attributes:
        state: What each call of a transform has learnt, by the call's text. It grows.
    """

    def __init__(self, table: Frame, context: Mapping[str, Any], state: dict[str, Any]) -> None:
        self.state = state
        self._columns = {name: column for name, column in table.items() if isinstance(name, str)}
        self._functions = {**TRANSFORMS, **context}
        self._values = self._functions | self._columns
        self._scope = {normalised(name): value for name, value in self._values.items()}
        self._scope |= {**self._values, _SELF: self}
        self._stems = Counter(_stem(normalised(name)) for name in self._values)
        self._layers = LayeredMapping(LayeredMapping(self._columns, name="data"), self._functions)

    def value(self, factor: Factor) -> Any:
        try:
            if factor.eval_method is Factor.EvalMethod.LOOKUP:
                return self._named(factor.expr)
            code = _compiled(respelled(factor.expr, self._alias))
            return _text_as_levels(eval(code, self._scope))
        except OEDError:
            raise
        except Exception as error:
            raise ValueError(f"In `{factor.expr}`: {error}") from error

    def _named(self, name: str) -> Any:
        name = meant(name, self._values)
        if name not in self._values:
            raise NameError(f"there is no column {name!r}.")
        return self._values[name]

    def _alias(self, name: str, quoted: bool) -> str:
        """An identifier for that value alone: if possible formulaic's, as in pickled states."""
        name = meant(name, self._values)
        alias = _stem(name)
        if name in _MODULES or self._stems[alias] > 1 or not is_plain(alias):
            alias = f"_named_{name.encode().hex()}"
        self._scope[alias] = self._named(name)
        return alias

    # The rest is called by the compiled code.

    def operate(self, name: str, *operands: Any) -> Any:
        return calculate(getattr(operator, name), *operands)

    def function(self, name: str, value: Any) -> Any:
        """A column cannot be called, so in C(C) the first C is the function."""
        if not isinstance(value, pandas.Series):
            return value
        return self._functions.get(name, getattr(builtins, name, value))

    def attribute(self, module: str, name: str) -> Any:
        """np.log is NumPy's, even beside a column named np."""
        owner = self._functions[module]
        return getattr(owner if hasattr(owner, name) else self._values[module], name)

    def call(self, text: str, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if getattr(function, "__is_stateful_transform__", False):
            state = self.state.setdefault(text, {})
            return function(*args, _state=state, _context=self._layers, **kwargs)
        if isinstance(function, np.ufunc) and not kwargs:
            return calculate(function, *args)
        return function(*args, **kwargs)


def _stem(name: str) -> str:
    stem = re.sub(r"\W", "_", name)
    return f"_{stem}" if stem[:1].isdigit() else stem


@lru_cache(maxsize=1024)
def _compiled(source: str) -> CodeType:
    tree = _Rewriter().visit(ast.parse(source, mode="eval"))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


class _Rewriter(ast.NodeTransformer):
    """Hands operators and calls to the `Evaluation`."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        name = _OPERATORS.get(type(node.op))
        return node if name is None else _method("operate", name, node.left, node.right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        name = _OPERATORS.get(type(node.op))
        return node if name is None else _method("operate", name, node.operand)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if isinstance(node.value, ast.Name) and node.value.id in _MODULES:
            return _method("attribute", node.value.id, ast.Constant(node.attr))
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        text = ast.unparse(node)
        self.generic_visit(node)
        function = node.func
        if isinstance(function, ast.Name):
            function = _method("function", function.id, function)
        call = _method("call", text, function, *node.args)
        call.keywords = node.keywords
        return call


def _method(name: str, text: str, *arguments: ast.expr) -> ast.Call:
    method = ast.Attribute(ast.Name(_SELF, ast.Load()), name, ast.Load())
    return ast.Call(method, [ast.Constant(text), *arguments], [])


def _text_as_levels(value: Any) -> Any:
    """formulaic takes some types of text for numbers, if they look like numbers."""
    if isinstance(value, FactorValues):
        return value
    dtype = getattr(value, "dtype", None)
    is_text = isinstance(dtype, pandas.StringDtype) or getattr(dtype, "kind", "") in ("U", "T")
    if is_text and value.ndim == 1:
        return pandas.Series(np.asarray(value, object), dtype=object)
    return value


def width(value: Any, levels: int | None) -> Width:
    """The width of a factor's value, given the number of its `levels` if that is known."""
    metadata = value.__formulaic_metadata__ if isinstance(value, FactorValues) else None
    plain = value if metadata is None else value.__wrapped__
    spans_intercept = metadata is not None and metadata.spans_intercept
    if isinstance(plain, dict):
        return Width(len(plain), spans_intercept)
    if getattr(plain, "ndim", 1) == 2:
        return Width(plain.shape[1], spans_intercept)
    if metadata is None:
        is_series = isinstance(plain, pandas.Series | pandas.Categorical)
        is_category = spans_intercept = is_series and plain.dtype.kind == "O"
    else:
        is_category = metadata.kind is Factor.Kind.CATEGORICAL
    if not is_category:
        return Width(1, False)
    levels = levels or getattr(value, "_self_levels", None)
    return Width(levels or len(pandas.Categorical(plain).categories), spans_intercept)
