"""The look that all pictures share. Nothing here changes matplotlib's global settings."""

from collections.abc import Sequence
from typing import Any

import matplotlib.axes
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter

from .._design import summary
from .._design.recovery import Result
from .._errors import InvalidInputError
from .._tables.display import printable, shortened
from .._types import Axes

BLUE = "#27649c"
ORANGE = "#dd7a1e"
INK = "#262b33"
GREY = "#6d7580"
PALE = "#cdd2d9"


def figure(width: float, height: float) -> Figure:
    """A new figure of that size in inches."""
    from matplotlib import pyplot

    layout = ConstrainedLayoutEngine(h_pad=0.12, w_pad=0.12)
    return pyplot.figure(figsize=(width, height), layout=layout)


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    """The user's axes, or those of a new figure of that size in inches."""
    if ax is None:
        return figure(width, height).add_subplot()
    if not isinstance(ax, matplotlib.axes.Axes):
        raise InvalidInputError(
            f"ax must be one matplotlib Axes, not a {type(ax).__name__}. "
            "To choose the picture, write plot(kind=...)."
        )
    return ax


def literal(name: object, length: int = 32) -> str:
    """A name that matplotlib will not read as mathematics."""
    return shortened(printable(str(name)), length).replace("$", r"\$")


def heading(ax: Axes, title: str, subtitle: str) -> None:
    ax.set_title(title, loc="left", fontsize=12, fontweight="bold", color=INK, pad=24)
    above = {"xycoords": "axes fraction", "xytext": (0, 9), "textcoords": "offset points"}
    ax.annotate(subtitle, (0, 1), fontsize=9, color=GREY, **above)


def verdict(result: Result) -> str:
    name = literal(result.design.criterion.name)
    words = summary.verdict(result).partition(", in which")[0]  # the rest would leave the picture
    return f"Criterion {name} = {result.value:.6g}, {words}"


def quiet(ax: Axes, *sides: str) -> None:
    """Keep only these sides of the frame, and keep them in the background."""
    for side, spine in ax.spines.items():
        spine.set(visible=side in sides, color=PALE)
    ax.tick_params(color=PALE, labelcolor=GREY, labelsize=9)
    for label in (ax.xaxis.label, ax.yaxis.label):
        label.set(color=INK, fontsize=10)


def ruled(ax: Axes) -> None:
    """Keep only the bottom of the frame, and lead the eye across by pale lines."""
    ax.grid(axis="y", color=PALE, lw=0.5, zorder=0)
    quiet(ax, "bottom")


def colour_bar(
    ax: Axes, colours: ScalarMappable, box: tuple[float, float, float, float], **options: Any
) -> Colorbar:
    """Draw the key to the colours in a box, which is measured in parts of the axes."""
    bar: Colorbar = ax.figure.colorbar(colours, cax=ax.inset_axes(box), **options)
    quiet(bar.ax)
    return bar


def name_ticks(ax: Axes, places: Sequence[int], names: Sequence[str]) -> None:
    """Label the x-axis, at a slant if the names would not fit side by side."""
    crowded = len(names) * (max(map(len, names)) + 2) > 11 * inches(ax)[0]
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(places, names, **slant)


def legend(ax: Axes, handles: Sequence[Artist], **options: Any) -> None:
    style = {"frameon": False, "fontsize": 9, "labelcolor": INK, "loc": "upper right"}
    ax.legend(handles=handles, **style | {"ncols": len(handles), "borderaxespad": 0} | options)


def inches(ax: Axes) -> tuple[float, float]:
    """The width and height that the axes have been given."""
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    return box.width / ax.figure.dpi, box.height / ax.figure.dpi


def percentages() -> FuncFormatter:
    return FuncFormatter(lambda part, _: f"{100 * part:.4g}%")
