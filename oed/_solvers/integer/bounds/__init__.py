"""Bounds that hold only for whole runs.

Under a prior, relaxing the runs bounds little: a tiny weight on a precise sensor is worth nearly
as much as the sensor. Each bound here is a `Nodes`, and so can be branched on.
"""

from collections.abc import Callable
from functools import partial

from ...swaps.incumbent import Incumbent
from ...swaps.structure import Structure
from ..boxes import NodeConstraints
from ..nodes import NewtonNodes, Nodes
from .counting import bound_by_gains, bound_by_rank
from .coverage import CoverageNodes
from .entropy import FactorisationBound, Linx
from .spectral import Relaxation, SpectralNodes

__all__ = ["bound_by_gains", "bound_by_rank", "bounds_for"]

_LARGEST_FACTORED = 3200  # the order of a matrix whose eigenvalues take a few seconds
_LARGEST_NEWTON = 2500  # candidates in a dense Newton system
_LARGEST_INVERTED = 600  # sites; the bounds that invert G are weak when few of more are chosen


def bounds_for(
    best: Incumbent, structure: Structure, is_relaxed: bool
) -> list[Callable[[NodeConstraints], Nodes]]:
    """Those that apply, the usually strongest first. The relaxation is one, unless `is_relaxed`."""
    found: list[Callable[[NodeConstraints], Nodes]] = []
    lattice, sites = best.lattice, structure.sites
    if structure.diagonal is not None:
        return [partial(CoverageNodes, best, structure.diagonal)]
    if sites is None:
        return found

    def newton(bound: Callable[..., FactorisationBound | Linx | Relaxation]) -> None:
        found.append(lambda region: NewtonNodes(best, region, bound(sites, region)))

    whole = sites.whole
    (rows, size), count = whole.covariance.shape, int((lattice.upper > 0).sum())
    helps = whole.rank < size or rows <= _LARGEST_INVERTED
    fits = rows <= _LARGEST_FACTORED and whole.slots.size <= 2 * _LARGEST_FACTORED
    by_entropy = whole.companion is None and count <= _LARGEST_NEWTON and fits and helps
    if (not by_entropy or len(sites.parts) > 1) and SpectralNodes.suits(sites):
        found.append(partial(SpectralNodes, best, sites))
    if by_entropy:
        newton(FactorisationBound)
        is_subset = lattice.total is not None and (lattice.upper <= 1).all()
        if is_subset and count <= _LARGEST_INVERTED and whole.slots.shape[1] == 1:
            newton(partial(FactorisationBound, complement=True))
            newton(Linx)
    elif sites.kind.is_trace and not is_relaxed and whole.slots.size <= _LARGEST_NEWTON / 2:
        newton(Relaxation)
    return found
