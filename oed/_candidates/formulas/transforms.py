"""formulaic's transforms, made safe for tables that are small, or that lie outside the first."""

import inspect
from collections.abc import Callable, Sized
from functools import cache
from typing import Any

import numpy as np

from ..._types import Frame
from .size import require_matrix

# In a transform's state: its table was too small, so any other table's state is preferred.
PROVISIONAL = "provisional"
_FITTED = ("poly", "scale", "standardize", "bs", "cr", "cs", "cc")
_WIDEST = 1000  # basis, unless its table has as many rows
_HIGHEST = 50  # degree of a spline


def transforms(table: Frame) -> dict[str, Any]:
    """The replacements, for a `table` whose integers the formula will see as floats."""
    from formulaic.transforms import C

    numbers = {name for name, dtype in table.dtypes.items() if dtype.kind in "iuf"}
    integers = {name for name in numbers if table[name].dtype.kind != "f"}

    def levels(data: Any, *args: Any, **kwargs: Any) -> Any:
        """Levels of integers are named 2, not 2.0."""
        name = getattr(data, "name", "")
        if name in numbers and data.equals(table[name].astype(np.float64)):
            data = table[name]
        elif name in integers or (name is None and integers == numbers):
            whole = data.dtype.kind == "f" and ((data % 1 == 0) & (abs(data) < 2.0**63)).all()
            data = data.astype(np.int64) if whole and integers else data
        return _with_count(C(data, *args, **kwargs), kwargs.get("levels"))

    return {**_fitted(), "C": levels, "hashed": _hashed, "exp10": _exp10}


def _exp10(x: Any) -> Any:
    """formulaic's is x to the power of 10."""
    return np.power(10.0, x)


def _hashed(data: Any, levels: int, *args: Any, **kwargs: Any) -> Any:
    from formulaic.transforms import TRANSFORMS

    if "hash_func" in kwargs:
        raise ValueError("hash_func has no effect. Write C(f(x)), with f in the context.")
    return _with_count(TRANSFORMS["hashed"](data, levels, *args, **kwargs), range(levels))


def _with_count(values: Any, levels: Any) -> Any:
    """Notes how many levels were stated, under a name that formulaic's proxy keeps to itself."""
    if isinstance(levels, Sized):
        values._self_levels = len(levels)  # noqa: SLF001
    return values


@cache
def _fitted() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS, stateful_transform

    known = [name for name in _FITTED if name in TRANSFORMS]
    return {name: stateful_transform(_guarded(name, TRANSFORMS[name])) for name in known}


def _guarded(name: str, transform: Callable[..., Any]) -> Callable[..., Any]:
    signature = inspect.signature(transform)

    def guarded(x: Any, *args: Any, _state: dict[str, Any], **kwargs: Any) -> Any:
        given = signature.bind(x, *args, **kwargs).arguments
        if not _state:
            _require_modest(name, given, len(x) if np.ndim(x) else 1)
            padded = _padded(name, x, given)
            if padded is not None:
                transform(padded, *args, _state=_state, **kwargs)
                _state[PROVISIONAL] = True
        elif name == "bs" and "extrapolation" not in given:
            # The end pieces continue: the model of a spline with wider bounds, in the same basis.
            kwargs["extrapolation"] = "extend"
        return transform(x, *args, _state=_state, **kwargs)

    return guarded


def _require_modest(name: str, given: dict[str, Any], rows: int) -> None:
    degree, knots = given.get("degree", 1), given.get("knots")
    if name == "bs" and degree > _HIGHEST:
        raise ValueError(f"a spline's degree is at most {_HIGHEST}. For more detail, raise df.")
    columns = max(degree, given.get("df") or 0, len(knots) if isinstance(knots, Sized) else 0)
    if columns > max(_WIDEST, rows):
        raise ValueError(
            f"{columns:,} columns are too many for {rows:,} settings. Lower the degree, df or the "
            "number of knots."
        )
    require_matrix(rows, columns)


def _padded(name: str, x: Any, given: dict[str, Any]) -> Any:
    """`x` with enough further values to fit the transform; `None` if it has enough."""
    values = np.asarray(x)
    if values.ndim != 1 or values.dtype.kind not in "biuf" or given.get("raw"):
        return None
    needed = given.get("degree", 1) + 1 if name == "poly" else max(given.get("df") or 0, 2)
    distinct = np.unique(values.astype(np.float64))
    knots = np.array([] if given.get("knots") is None else list(given["knots"]), np.float64)
    lower, upper = given.get("lower_bound"), given.get("upper_bound")
    below = lower is None and (knots < distinct[0]).any()
    above = upper is None and (knots > distinct[-1]).any()
    if len(distinct) >= needed and not below and not above:
        return None
    covered = np.concatenate([distinct, knots])
    margin = np.ptp(covered) or abs(covered[0]) or 1.0
    lower = covered.min() - margin if lower is None else lower
    upper = covered.max() + margin if upper is None else upper
    return np.concatenate([values, np.linspace(lower, upper, needed + 2)])
