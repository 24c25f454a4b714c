"""Steps in summing the curvature over pairs of rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._linalg import slices
from ..._parallel import cores, thread_map
from ..._types import Array
from .base import Product, Sides


class Panels(NamedTuple):
    """A symmetric matrix over `scale`: some columns at a time, down to their diagonal."""

    panel: Callable[[slice], Array]
    scale: float


def product_panels(sides: Sides, single: bool) -> Panels:
    (left, right), scale = in_single_precision(sides) if single else (sides, 1.0)
    return Panels(lambda part: Product(left[: part.stop], right[part]).formed(), scale)


def in_single_precision(sides: Sides) -> tuple[Sides, float]:
    """A Hessian only steers, and its large products take half the time in single precision."""
    sizes = [max(side.max(initial=0.0), -side.min(initial=0.0), 1e-300) for side in sides]

    def converted(index: int) -> Array:
        out = np.empty(sides[index].shape, dtype=np.float32)
        return np.multiply(sides[index], 1 / sizes[index], out=out, casting="same_kind")

    left = converted(0)
    return (left, left if sides[1] is sides[0] else converted(1)), float(sizes[0] * sizes[1])


def scatter(total: Array, row_owners: Array, column_owners: Array, products: Array) -> None:
    places = (row_owners * np.int64(len(total)))[..., :, None] + column_owners[..., None, :]
    # The view restores NumPy's own float64, without which an unpickled array takes a slow path.
    np.add.at(total.reshape(-1), places.ravel(), products.ravel().view(np.float64))


def add_thin_curvature(
    total: Array, owners: Array, V: tuple[Array, Array], N: tuple[Array, Array]
) -> None:
    """The curvature for V and N of low rank, given as their two factors times the rows.

    It is the inner product of the small matrices V₀ᵀMᵢN₁ and V₁ᵀMⱼN₀, so its cost grows with the
    number of rows and not with its square. The owners are ascending.
    """
    if len(owners) == 0:  # the blocks hold only the prior's rows
        return
    present, starts, counts = np.unique(owners, return_index=True, return_counts=True)
    height, width = V[0].shape[1], N[0].shape[1]
    symmetric = V[0] is V[1] and N[0] is N[1]

    def moments(left: Array, right: Array) -> Array:
        result = np.empty((len(present), left.shape[1], width))
        for out, start, count in zip(result, starts.tolist(), counts.tolist(), strict=True):
            np.dot(left[start : start + count].T, right[start : start + count], out=out)
        return result.reshape(len(present), -1)

    def part_of_sum(part: slice) -> Array:
        first = moments(V[0][:, part], N[1])
        return first @ (first if symmetric else moments(V[1][:, part], N[0])).T

    parts = slices(height, max(4_000_000 // max(len(present) * width, 1), 1))
    for wave in slices(len(parts), cores()):
        total[np.ix_(present, present)] += sum(thread_map(part_of_sum, parts[wave]))
