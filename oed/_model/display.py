"""Tables for a terminal or a notebook, in which names are only ever text."""

import math
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from html import escape


@dataclass(frozen=True)
class Grid:
    """Cells below a header.

    Attributes:
        numeric: The positions of the columns that are aligned to the right.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Collection[int]

    def text(self) -> str:
        rows = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

        def padded(column: int, cell: str) -> str:
            gap = " " * (widths[column] - _width(cell))
            return gap + cell if column in self.numeric else cell + gap

        return "\n".join("  ".join(map(padded, range(len(row)), row)).rstrip() for row in rows)

    def html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            sides = ("right" if column in self.numeric else "left" for column in range(len(cells)))
            return "".join(
                f'<{tag} style="text-align:{side}">{markup(cell)}</{tag}>'
                for side, cell in zip(sides, cells, strict=True)
            )

        head = f"<thead><tr>{line('th', self.header)}</tr></thead>"
        body = "".join(f"<tr>{line('td', row)}</tr>" for row in self.rows)
        return f"<table>{head}<tbody>{body}</tbody></table>"


def markup(text: str) -> str:
    """Text as HTML. Each $ gets an element to itself, or a notebook would typeset between two."""
    return escape(printable(text)).replace("$", "<span>$</span>")


def block(*parts: str) -> str:
    """Pieces of HTML as one, marked so that MathJax leaves it alone."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def printable(text: str) -> str:
    """Text on one line, with the characters that would steer a terminal spelled out."""
    if text.isprintable():
        return text
    return "".join(
        c if c.isprintable() or unicodedata.category(c) == "Zs" else ascii(c)[1:-1] for c in text
    )


def shortened(text: str, length: int) -> str:
    """Cut in the middle, because long names often differ only at the end."""
    if len(text) <= length:
        return text
    return f"{text[: length // 2]}…{text[len(text) - (length - 1) // 2 :]}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def amount(value: float) -> str:
    """A volume or an error, to four digits or to the nearest whole; nothing for NaN."""
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if 999.95 <= value < 1e12 else f"{value:.4g}"


def duration(seconds: float) -> str:
    return f"{seconds:.3f} s" if seconds < 1 else f"{seconds:,.1f} s"


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.combining(c) > 0 for c in text)
