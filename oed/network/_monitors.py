"""From the routing matrix to the rows that monitors observe."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._candidates.stack import taken_rows
from .._errors import InvalidInputError
from .._types import Array, Sparse
from ._noise import NoiseModel, Traffic, check_noise
from ._topology import Pair


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows of all monitors, which are the same in every period.

    Attributes:
        X: The rows, link after link. Each stored entry is one flow's fraction on one link.
        links: The monitored links, in that order, as rows of the routing matrix.
        entries: How many entries of X belong to each of those links.
        offsets: Monitor i has the rows offsets[i]:offsets[i + 1].
    """

    X: Sparse
    links: Array
    entries: Array
    offsets: Array

    @classmethod
    def of(
        cls, routing: Sparse, monitor_of: Array, monitors: int, groups: Array | None
    ) -> "Observations":
        """Give each link's rows to its monitor.

        Args:
            routing: Links × pairs.
            monitor_of: For each link, its monitor, or -1 for none.
            monitors: The number of monitors.
            groups: A number for each pair, if a link adds up the flows that share one.
        """
        links, first_links = monitored_links(monitor_of, monitors)
        if not np.array_equal(links, np.arange(routing.shape[0])):
            routing = taken_rows(routing, links)
        if groups is None:
            X, first_rows = _row_per_flow(routing), routing.indptr
        else:
            X = _row_per_group(routing, groups) if groups.any() else _row_per_link(routing)
            first_rows = np.searchsorted(X.indptr, routing.indptr)
        X.has_canonical_format = True
        return cls(X, links, np.diff(routing.indptr), first_rows[first_links].astype(np.int64))

    def traffic(
        self, links: Sequence[Pair], pairs: Sequence[Pair], volumes: Array, loads: Array
    ) -> Traffic:
        """What a noise model needs to know of each entry of X."""
        pair = self.X.indices.view()
        link = np.repeat(self.links.astype(np.int32), self.entries)
        volume = volumes[pair]
        volume *= self.X.data
        pair.flags.writeable = link.flags.writeable = False
        load, reading = np.repeat(loads[self.links], self.entries), volume
        if self.X.shape[0] < self.X.nnz:
            reading = np.repeat(self.X @ volumes, np.diff(self.X.indptr))
        return Traffic(links, pairs, link, pair, volume, load, reading)

    def by_row(self, variances: Array) -> Array:
        """The variance of each row of X, given that of each entry."""
        if self.X.shape[0] == self.X.nnz:
            return variances
        return np.add.reduceat(variances, self.X.indptr[:-1])


def monitored_links(monitor_of: Array, monitors: int) -> tuple[Array, Array]:
    """The links that have a monitor, sorted by it, and where each monitor's start among them."""
    links = np.argsort(monitor_of, kind="stable")[np.count_nonzero(monitor_of < 0) :]
    return links, np.searchsorted(monitor_of[links], np.arange(monitors + 1))


def checked_variances(noise: NoiseModel, traffic: Traffic) -> Array:
    """Ask a noise model, which may be the user's own, and check its answer."""
    check_noise(noise)
    method = f"{type(noise).__name__}.variances"
    with np.errstate(over="ignore"):  # reported below, with the flow
        answer = noise.variances(traffic)
    try:
        variances = np.broadcast_to(answer, traffic.volume.shape).astype(np.float64)
    except (TypeError, ValueError):
        raise InvalidInputError(
            f"{method} must return one number, or one for each of the "
            f"{len(traffic.volume)} entries of traffic.volume."
        ) from None
    if not (valid := (variances > 0) & np.isfinite(variances)).all():
        entry = valid.argmin()
        raise InvalidInputError(
            f"{method} gave {variances[entry]:g} for the flow "
            f"{traffic.pairs[traffic.pair[entry]]!r} on the link "
            f"{traffic.links[traffic.link[entry]]!r}. A variance must be positive and finite."
        )
    return variances


def _row_per_flow(routing: Sparse) -> Sparse:
    offsets = np.arange(routing.nnz + 1, dtype=routing.indices.dtype)
    shape = routing.nnz, routing.shape[1]
    return sparse.csr_array((routing.data, routing.indices, offsets), shape=shape)


def _row_per_link(routing: Sparse) -> Sparse:
    """The links that carry anything. They share the entries of the routing matrix."""
    offsets = np.unique(routing.indptr)
    shape = len(offsets) - 1, routing.shape[1]
    return sparse.csr_array((routing.data, routing.indices, offsets), shape=shape)


def _row_per_group(routing: Sparse, groups: Array) -> Sparse:
    # Transposing twice sorts every link's flows by group in linear time.
    order = np.argsort(groups, kind="stable").astype(routing.indices.dtype)
    grouped = routing.tocsc()[:, order].tocsr()
    columns = order[grouped.indices]
    targets = groups[columns]
    starts_row = np.ones(routing.nnz + 1, dtype=bool)
    starts_row[1:-1] = targets[1:] != targets[:-1]
    starts_row[routing.indptr] = True
    offsets = np.flatnonzero(starts_row).astype(columns.dtype)
    shape = len(offsets) - 1, routing.shape[1]
    return sparse.csr_array((grouped.data, columns, offsets), shape=shape)
