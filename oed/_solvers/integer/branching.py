"""Branch and bound, on whichever bound is strongest at the root."""

import heapq
import time
from collections.abc import Callable
from itertools import count

import numpy as np

from ..._clock import GRACE
from ..._criteria.dense import UpdatableModel
from ..._objective import Proof
from ..._types import Array
from ..swaps.effort import SECOND, Effort
from ..swaps.incumbent import Incumbent
from ..swaps.structure import Structure
from .bounds import bounds_for
from .boxes import NodeConstraints, Relaxed, tightened
from .nodes import NewtonNodes, Nodes, SolverNodes
from .symmetry import orbit, symmetries, without_copies
from .tangents import DenseTangents, ObjectiveTangents, Tangents

_QUEUE_BYTES = 3e8
_LARGEST_HESSIAN = 1200
_MOST_ROW_ENTRIES = 2e7

# A bound, a number that breaks ties, and the rows: lower, upper, the parent's optimum.
Node = tuple[float, int, Array]


class Tree:
    """Boxes that may still hold a design below the incumbent's cutoff, the least bound first.

    Once they fill their memory the search turns depth first, which adds few more.

    Attributes:
        explored: The number of nodes so far.
        can_grow: False if each node would take a relaxation that was too dear for the root.
        is_smooth: Whether nodes are solved by the fast method for criteria with derivatives.
    """

    def __init__(
        self, best: Incumbent, structure: Structure, shares: Array, is_relaxed: bool
    ) -> None:
        """`shares` are the optimum of the relaxation if `is_relaxed`, and else a place to start."""
        self._best, self._structure, self.explored = best, structure, 0
        self._lattice, model = best.lattice.without_dense_system(), structure.dense
        self.is_smooth = best.task.objective.is_smooth
        box = np.array([*self._root(shares, is_relaxed), shares])
        make: Callable[[NodeConstraints], Nodes] = self._relaxation
        strongest = best.proof.bound if is_relaxed else 0.0
        others = [] if best.counts is None else bounds_for(best, structure, is_relaxed)
        for other in others:
            if best.is_proved or best.task.expired():
                break
            bound = self._try(other, box, strongest)
            if bound > strongest:
                make, strongest = other, bound
        self._region = self._around(box)
        live, self._nodes = self._region.live, make(self._region)
        self.can_grow = is_relaxed or not isinstance(self._nodes, SolverNodes)
        self._symmetries = np.arange(len(live))[None]
        if isinstance(model, UpdatableModel) and best.lattice.rows is None:
            self._symmetries = symmetries(model, live)
        self._numbers, self._most_queued = count(), _QUEUE_BYTES / (24 * len(live) + 250)
        self._heap: list[Node] = []
        self._stack: list[Node] = []
        self._push(best.proof.bound, box[:, live])

    def _around(self, box: Array) -> NodeConstraints:
        live = np.flatnonzero(box[1] > 0) if box[1].any() else np.arange(1)
        return NodeConstraints(self._lattice, live)

    def _try(self, make: Callable[[NodeConstraints], Nodes], box: Array, floor: float) -> float:
        """A bound at the root. The sites that it fixes are fixed in `box`, for all the others."""
        best, region = self._best, self._around(box)
        nodes, (lower, upper, start) = make(region), box[:, None, region.live]
        lower, upper, possible = region.propagate(lower, upper)
        if not possible[0] or (lower == upper).all() or not self._has_time_for(nodes):
            return 0.0
        found = nodes.relax(lower, upper, start, Effort(np.inf), max(floor, 1e-300))
        box[:2, region.live] = found.lower[0], found.upper[0]
        if found.bounds[0] > floor:
            box[2] = region.embed(found.points[0])
        best.raise_bound(Proof(min(found.bounds[0], best.cutoff), nodes.source))
        return float(found.bounds[0])

    def _has_time_for(self, nodes: Nodes) -> bool:
        seconds = self._best.task.deadline - time.perf_counter()
        return seconds > 0 and nodes.step <= (seconds + GRACE) * SECOND

    @staticmethod
    def fits(best: Incumbent) -> bool:
        rows = best.lattice.without_dense_system().rows
        return rows is None or len(rows.lower) * best.lattice.count <= _MOST_ROW_ENTRIES

    @property
    def node_work(self) -> float:
        return self._nodes.work

    @property
    def is_closed(self) -> bool:
        return not self._heap and not self._stack

    def _root(self, shares: Array, is_relaxed: bool) -> tuple[Array, Array]:
        """The tangent at the relaxation's optimum often rules out most candidates."""
        best, lattice, model = self._best, self._lattice, self._structure.dense
        allowed = best.task.objective.polytope.centre > 0
        lower, upper = lattice.lower, np.where(allowed, best.lattice.upper, 0.0)
        if model is not None and lattice.rows is None:
            upper = without_copies(model, lower, upper, lattice.most_runs)
        if not (self.is_smooth and is_relaxed) or best.counts is None:
            return lower, upper
        everyone = np.arange(lattice.count)
        tangent, _ = ObjectiveTangents(best.task.objective, everyone).at(shares[None])
        prices = lattice.polytope().maximum(tangent.scores[0]).prices
        prices = np.zeros(0) if prices is None else prices * lattice.rescaled
        box = lower[None], upper[None]
        reach, reduced = NodeConstraints(lattice, everyone).reach(tangent, prices[None], *box)
        surplus = reach - tangent.level / best.cutoff
        if not np.isfinite(surplus).all():
            return lower, upper
        lower, upper = tightened(*box, reduced, surplus)
        return lower[0], upper[0]

    def _relaxation(self, region: NodeConstraints) -> Nodes:
        best, model, live = self._best, self._structure.dense, region.live
        tangents: Tangents | None = None
        small = model is not None and len(live) * model.rows.shape[1] <= _LARGEST_HESSIAN
        if isinstance(model, UpdatableModel) and small:
            tangents = DenseTangents(model, live)
        if self.is_smooth and best.lattice.count <= _LARGEST_HESSIAN:
            general = ObjectiveTangents(best.task.objective, live)
            tangents = general if tangents is None or general.work < tangents.work else tangents
        if tangents is None:
            return SolverNodes(best, region)
        return NewtonNodes(best, region, tangents)

    def grow(self, effort: Effort) -> None:
        """Explore until the tree is closed or the effort is spent, and raise the bound."""
        best = self._best
        while not self.is_closed and not effort.is_spent and self._has_time_for(self._nodes):
            affordable = max((effort.allowance - effort.spent) / self.node_work, 2)
            if nodes := self._pop(min(self._nodes.batch, affordable)):
                self._explore(nodes, effort)
            open_bounds = [node[0] for node in (*self._heap[:1], *self._stack)]
            source = f"{self._nodes.source} branch and bound".lstrip()
            best.raise_bound(Proof(min([best.cutoff, *open_bounds]), source))

    def _push(self, bound: float, box: Array) -> None:
        node = bound, -next(self._numbers), box
        if len(self._heap) < self._most_queued and self._best.counts is not None:
            heapq.heappush(self._heap, node)
        else:
            self._stack.append(node)

    def _pop(self, most: float) -> list[Node]:
        nodes: list[Node] = []
        while len(nodes) < most and not self.is_closed:
            node = self._stack.pop() if self._stack else heapq.heappop(self._heap)
            if node[0] < self._best.cutoff:
                nodes.append(node)
        return nodes

    def _explore(self, nodes: list[Node], effort: Effort) -> None:
        self.explored += len(nodes)
        effort.spend(500 + 20 * len(nodes))
        inherited = np.array([node[0] for node in nodes])
        lower, upper, start = np.stack([node[2] for node in nodes], axis=1)
        lower, upper, possible = self._region.propagate(lower, upper)
        single = (lower == upper).all(axis=1)
        self._offer(lower[possible & single], effort)
        possible &= ~single
        if self._best.counts is None:  # no cutoff rules out the boxes that estimate too little
            effort.spend(self._best.work * possible.sum())
            richest = self._region.embed(upper[possible])
            possible[possible] = [self._best.evaluate(counts) < np.inf for counts in richest]
        if not possible.any():
            return
        relaxed = self._nodes.relax(lower[possible], upper[possible], start[possible], effort, 0.0)
        relaxed = relaxed._replace(bounds=np.maximum(relaxed.bounds, inherited[possible]))
        relaxed = Relaxed(*(part[relaxed.bounds < self._best.cutoff] for part in relaxed))
        self._offer(self._rounded(relaxed.points), effort)
        self._branch(relaxed)

    def _rounded(self, points: Array) -> Array:
        counts: Array = np.floor(points + 0.1 * (self._region.total is None))
        if self._region.total is None:
            return counts
        ranks = np.argsort(np.argsort(counts - points, axis=1), axis=1)
        counts += ranks < (self._region.total - counts.sum(axis=1))[:, None]
        return counts

    def _offer(self, designs: Array, effort: Effort) -> None:
        best, designs = self._best, self._region.embed(designs)
        if len(designs):
            designs = designs[best.lattice.contains(designs)]
        if len(designs) == 0:
            return
        better = self._structure.floors(designs) < best.value * (1 - min(best.task.tol / 2, 1e-7))
        for counts in designs[better]:
            effort.spend(best.work)
            best.offer(counts)

    def _branch(self, relaxed: Relaxed) -> None:
        """Split each box on the count whose rounding should raise the bound most.

        This is orbital branching (Ostrowski and others, 2011): either that count is above the
        split, or all those in its orbit are at most that. Any other design is symmetric to one in
        the first part.
        """
        bounds, points, stiffness, lower, upper = relaxed
        points = np.clip(points, lower, upper)
        fractions = points - np.floor(points)
        losses = fractions * (1 - fractions) * np.sqrt(np.abs(stiffness))
        chosen = np.where(upper > lower, losses, -1.0).argmax(axis=1)
        boxes = np.stack([lower, upper, points], axis=1)
        for bound, box, at in zip(bounds.tolist(), boxes, chosen.tolist(), strict=True):
            if box[0, at] < box[1, at]:
                other, split = box.copy(), min(box[2, at] // 1, box[1, at] - 1)
                images = orbit(self._symmetries, box[0], box[1], at)
                other[1, images], box[0, at] = split, split + 1
                self._push(bound, other)
            self._push(bound, box.copy())
