"""Runs or weights over the plane of two factors, on a surface such as the sensitivity."""

from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from scipy.spatial import KDTree

from .._candidates.experiments import Experiments
from .._candidates.periods import periods_of
from .._types import Array, Axes
from . import canvas
from .canvas import BLUE, INK, literal
from .earlier import Earlier

_MOST_NAMED = 30
_CELLS = 200  # along each side of a surface
_SHADES = LinearSegmentedColormap.from_list("sensitivity", ["#f4f5f7", "#fde3c0", "#f0a24f"])


def varying_factors(candidates: Experiments) -> dict[str, Array]:
    """The settings that vary, if they are one or two columns of numbers."""
    if candidates.settings is None or periods_of(candidates):
        return {}
    factors = {}
    for name, column in candidates.settings.items():
        if column.dtype.kind not in "iuf":
            if column.astype(str).nunique() > 1:
                return {}
        elif column.nunique(dropna=False) > 1:
            factors[literal(name)] = column.to_numpy(dtype=float, na_value=np.nan)
    complete = all(np.isfinite(values).all() for values in factors.values())
    return factors if complete and len(factors) <= 2 else {}


def over_plane(
    ax: Axes,
    factors: dict[str, Array],
    sizes: Array,
    curve: Array | None,
    name: str,
    mark: float = 1.0,
    earlier: Earlier | None = None,
) -> None:
    """Discs whose area is the weight, on the candidates shaded by a curve. Its scale has `mark`."""
    (x_label, x), (y_label, y) = factors.items()
    if curve is not None:
        shaded = _shade(ax, x, y, curve, mark)
        canvas.colour_bar(ax, shaded, (1.03, 0.2, 0.025, 0.6), label=name)
    used = np.flatnonzero(sizes)
    places, place = np.unique(np.column_stack([x[used], y[used]]), axis=0, return_inverse=True)
    totals = np.bincount(place.ravel(), sizes[used])
    every = np.append(totals, [] if earlier is None else earlier.runs)
    area = min(420, 9000 / max(len(every), 1)) / every.max(initial=1e-300)
    if earlier is not None:
        ring = {"facecolors": "none", "edgecolors": INK, "linewidths": 1.0, "zorder": 4}
        ax.scatter(*earlier.places.T, s=area * earlier.runs, **ring)
        x, y = np.append(x, earlier.places[:, 0]), np.append(y, earlier.places[:, 1])
    ax.scatter(*places.T, s=area * totals, color=BLUE, edgecolors="white", linewidths=0.8, zorder=3)
    if len(totals) <= _MOST_NAMED:
        for point, total in zip(places, totals, strict=True):
            text = f"{total:,.0f}" if total >= 1000 else f"{total:.3g}"
            note = ax.annotate(text, point, (0, 16), textcoords="offset points")
            note.set(ha="center", fontsize=8.5, color=INK)
    for values, limits in ((x, ax.set_xlim), (y, ax.set_ylim)):
        limits(values.min() - 0.09 * np.ptp(values), values.max() + 0.09 * np.ptp(values))
    ax.set(xlabel=x_label, ylabel=y_label)
    canvas.quiet(ax, "bottom", "left")


def _shade(ax: Axes, x: Array, y: Array, curve: Array, mark: float) -> Any:
    """The largest sensitivity near each place. Where no candidate is, nothing is drawn."""
    columns, rows = bands(x, _CELLS), bands(y, _CELLS)
    highest = np.full((_CELLS, _CELLS), -np.inf)
    np.maximum.at(highest, (rows, columns), curve)
    filled = np.argwhere(highest > -np.inf)
    values = highest[tuple(filled.T)]
    style: dict[str, Any] = {
        "cmap": _SHADES,
        "vmin": min(values.min(), 0.99 * mark),
        "vmax": max(values.max(), mark),
    }
    if len(filled) < 100:
        at = [v.min() + filled[:, k] * np.ptp(v) / (_CELLS - 1) for v, k in ((x, 1), (y, 0))]
        return ax.scatter(*at, 620, values, marker="s", edgecolors=canvas.PALE, lw=0.5, **style)
    tree = KDTree(filled)
    reach = float(np.median(tree.query(filled, 5)[0][:, -1]))
    distance, nearest = tree.query(np.indices(highest.shape).reshape(2, -1).T)
    image = np.where(distance <= reach, values[nearest], np.nan).reshape(highest.shape)
    extent = (x.min(), x.max(), y.min(), y.max())
    return ax.imshow(image, origin="lower", extent=extent, aspect="auto", **style)


def bands(x: Array, count: int) -> Array:
    """Number so many equal bands across the range of x, and return the band of each value."""
    return np.asarray(np.rint((x - x.min()) / (np.ptp(x) or 1.0) * (count - 1)), dtype=np.intp)
