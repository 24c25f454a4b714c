"""A place on the page for every node of a network, with or without coordinates."""

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from .._linalg import positions_in_groups
from .._types import Array, Sparse
from ..network._routed import RoutedNetwork

_PIVOTS = 50
_MOST_REFINED = 1000  # nodes; the refinement is quadratic in them
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def node_points(network: RoutedNetwork, tails: Array, heads: Array) -> tuple[Array, int]:
    """Points whose bounding box has a longer side of 1, and how many of them were made up."""
    count = len(network.nodes)
    ends = np.array([tails, heads], dtype=np.int32)  # older SciPy searches only such graphs
    adjacency = sparse.csr_array((np.ones(len(tails)), tuple(ends)), shape=(count, count))
    adjacency = (adjacency + adjacency.T).sign()
    points = np.array([network.positions.get(node, (np.nan, np.nan)) for node in network.nodes])
    known = ~np.isnan(points[:, 0])
    if 2 * known.sum() < count or not np.ptp(points[known], axis=0).any():
        return _separated(_unit(_laid_out(adjacency))), count
    points[known] = _unit(_projected(points[known]))
    if not known.all():
        points[~known] = _among_neighbours(adjacency, points, known)
    return _unit(_separated(points)), int((~known).sum())


def earlier_at(places: Array) -> Array:
    """For each item, count those before it that have the same place."""
    order, earlier = np.argsort(places, kind="stable"), np.empty(len(places), int)
    earlier[order] = positions_in_groups(places[order])
    return earlier


def _unit(points: Array) -> Array:
    return np.asarray((points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0))


def _projected(points: Array) -> Array:
    """Shrink longitudes as a map does. Whole numbers are a grid rather than degrees."""
    if (np.abs(points) > [180, 90]).any() or (points == np.round(points)).all():
        return points
    return np.asarray(points * [max(np.cos(np.radians(np.median(points[:, 1]))), 0.4), 1.0])


def _among_neighbours(adjacency: Sparse, points: Array, known: Array) -> Array:
    """Put each other node at the mean of its neighbours, or in a corner if cut off from all."""
    rows = adjacency[~known]
    laplacian = sparse.diags_array(rows.sum(axis=1) + 1e-9) - rows[:, ~known]
    return np.asarray(spsolve(sparse.csc_array(laplacian), rows[:, known] @ points[known]))


def _separated(points: Array) -> Array:
    """Fan out the nodes that share a place, so that the links between them show."""
    _, place = np.unique(np.round(points, 4) + 0.0, axis=0, return_inverse=True)
    rank = earlier_at(place.ravel())
    radius, angle = 0.15 * np.sqrt(rank / max(len(points), 16)), rank * _GOLDEN_ANGLE
    return np.asarray(points + radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]))


def _laid_out(adjacency: Sparse) -> Array:
    """Match distances to hop counts: pivot MDS (Brandes and Pich), then Kamada and Kawai."""
    count = adjacency.shape[0]
    refined = count <= _MOST_REFINED
    pivots = np.linspace(0, count - 1, count if refined else _PIVOTS).astype(int)
    hops = csgraph.shortest_path(adjacency, "D", unweighted=True, indices=pivots)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centred = hops**2 - (hops**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    _, sizes, directions = np.linalg.svd(centred, full_matrices=False)
    points = _separated(_unit(directions[:2].T * np.sqrt(sizes[:2])))
    if not refined:
        return points
    lengths = {node: dict(enumerate(row)) for node, row in enumerate(hops.tolist())}
    start = dict(enumerate(points * hops.max()))
    found = nx.kamada_kawai_layout(nx.empty_graph(count), lengths, start)
    return np.array([found[node] for node in range(count)])
