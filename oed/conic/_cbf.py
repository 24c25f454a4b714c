"""Writing a program in the Conic Benchmark Format (CBF), version 3.

CBF has constraints Fx + g ∈ cone, so F = −A and g = b. It keeps semidefinite constraints apart,
as the lower triangles of matrices, with no factor √2. Cones of size 1 are written as the
inequalities that they are: MOSEK's reader fails on a matrix of order 1 among larger ones.
"""

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .._types import Array

if TYPE_CHECKING:
    from ._program import ConicProgram


def write_cbf(program: "ConicProgram", path: str | os.PathLike[str]) -> None:
    with open(path, "w", encoding="ascii", newline="\n") as file:
        file.writelines(_structure(program))
        file.writelines(_coefficients(program))


def _structure(program: "ConicProgram") -> Iterator[str]:
    cones, size = program.cones, len(program.c)
    yield f"VER\n3\n\nOBJSENSE\nMIN\n\nVAR\n{size} 1\nF {size}\n\n"
    yield from _section("INT", program.integer)
    yield from _section("PSDCON", np.array([order for order in cones.psd if order > 1]))
    domains = [("L=", cones.zero), ("L+", cones.nonnegative)]
    domains += [("Q" if length > 1 else "L+", length) for length in cones.second_order]
    domains += [("L+", cones.psd.count(1))]
    lines = [f"{name} {length}\n" for name, length in domains if length]
    if lines:
        yield f"CON\n{sum(length for _, length in domains)} {len(lines)}\n{''.join(lines)}\n"


def _coefficients(program: "ConicProgram") -> Iterator[str]:
    c, start = program.c, program.cones.psd_start
    yield from _section("OBJACOORD", np.flatnonzero(c), c[c != 0])
    if program.offset:
        yield f"OBJBCOORD\n{program.offset!r}\n\n"

    A, (cone, i, j, factors) = program.A.tocsr(), program.cones.psd_entries()
    is_matrix = np.array(program.cones.psd) > 1
    in_matrix = is_matrix[cone]
    rows = np.r_[:start, start + np.flatnonzero(~in_matrix)]
    F, g = (-A[rows]).tocoo(), program.b[rows]
    yield from _section("ACOORD", F.row, F.col, F.data)
    yield from _section("BCOORD", np.flatnonzero(g), g[g != 0])

    rows, cone = start + np.flatnonzero(in_matrix), np.cumsum(is_matrix)[cone] - 1
    cone, i, j, factors = (part[in_matrix] for part in (cone, i, j, factors))
    F, g = (-A[rows]).tocoo(), program.b[rows] / factors
    at = F.row
    yield from _section("HCOORD", cone[at], F.col, i[at], j[at], F.data / factors[at])
    at = np.flatnonzero(g)
    yield from _section("DCOORD", cone[at], i[at], j[at], g[at])


def _section(keyword: str, *columns: Array) -> Iterator[str]:
    if len(columns[0]):
        yield f"{keyword}\n{len(columns[0])}\n"
        line = " ".join(["{!r}"] * len(columns)) + "\n"  # repr keeps every digit
        yield from map(line.format, *(column.tolist() for column in columns))
        yield "\n"
