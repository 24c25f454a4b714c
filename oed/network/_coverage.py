"""How much of each flow passes at least one of some links."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from .._types import Array, Sparse
from ._paths import Paths

# A flow loses this much at each hop, so that a loop in the user's routes has a solution too.
_LEAK = 1e-14


def passing(
    routing: Sparse, paths: Paths | None, tails: Array, heads: Array, watched: Array
) -> Array:
    """For each pair, the fraction of its flow that takes one or more of the `watched` links.

    Where a pair's paths are not listed, its flow splits at each node regardless of where it came
    from, as it does under ECMP. `tails` and `heads` have −1 for the outside.
    """
    seen = routing[np.flatnonzero(watched)].tocoo()
    fractions = np.zeros(routing.shape[1])
    np.maximum.at(fractions, seen.col, seen.data)
    unsure = (np.bincount(seen.col, minlength=len(fractions)) > 1) & (fractions < 1)
    if paths is not None:
        inner = paths.links.shape[1]
        hit = paths.links @ watched[:inner].astype(float) > 0
        # Paths leave out the access links, each of which sees all of a flow.
        fractions = np.maximum(
            fractions, np.bincount(paths.pairs, paths.shares * hit, len(fractions))
        )
        unsure[paths.pairs] = False
    if unsure.any():
        fractions[unsure] = _first_passages(routing[:, unsure], tails, heads, watched)
    return np.minimum(fractions, 1.0)


def _first_passages(routing: Sparse, tails: Array, heads: Array, watched: Array) -> Array:
    """Follow each flow from state to state (a pair at a node), and stop it at a watched link."""
    entries = routing.tocoo()
    inner = (tails[entries.row] >= 0) & (heads[entries.row] >= 0)
    links, pairs, fractions = entries.row[inner], entries.col[inner], entries.data[inner]
    first = pairs.astype(np.int64) * (max(tails.max(), heads.max()) + 1)
    states, codes = np.unique([first + tails[links], first + heads[links]], return_inverse=True)
    here, there = codes.reshape(2, -1)
    leaving, entering = (np.bincount(end, fractions, len(states)) for end in (here, there))
    splits = (1 - _LEAK) * fractions / np.maximum(leaving, entering)[here]
    is_watched = watched[links]
    onward = sparse.csc_array((splits * ~is_watched, (there, here)), (len(states),) * 2)
    system = sparse.csc_array(sparse.eye_array(len(states)) - onward)
    unseen = spsolve(system, np.maximum(leaving - entering, 0))
    return np.bincount(pairs, unseen[here] * splits * is_watched, routing.shape[1])
