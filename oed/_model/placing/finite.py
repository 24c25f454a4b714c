"""Making finite designs of an open one, with all its scenarios and limits."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ..._cached import cached_property
from ..._criteria import AOptimal, GOptimal
from ..._errors import InvalidInputError
from ..._linalg import dense
from ..._solvers.continuum import Budgets, Space
from ..._types import Array
from ..candidates import Candidates
from ..limits import Limit
from ..names import same_names
from ..regions.bernstein import Bernstein
from ..stack import Stack
from ..weights import Constraint
from .anchor import Anchor
from .effects import Effects
from .predicted import Everywhere
from .sources import Listed, OnRegion, Source
from .spaces import Cells, region_space

if TYPE_CHECKING:
    from ..design import Design

_MOST_PLOTS = 50  # listed settings of the hard-to-change factors that get an effect each


def leaves(design: "Design") -> Iterator["Design"]:
    """The designs with one M that it is made of, those of its limits included."""
    if not hasattr(design, "designs"):
        yield design
    for part in (*getattr(design, "designs", {}).values(), *(c.design for c in design.limits)):
        yield from leaves(part)


def mapped(design: "Design", points: Array, leaf: Callable[["Design"], "Design"]) -> "Design":
    """With each of its `leaves` replaced, and without its linear constraints."""
    if hasattr(design, "designs"):
        parts = {name: mapped(part, points, leaf) for name, part in design.designs.items()}
        first = next(iter(parts.values())).candidates
        new = design._with(designs=parts, candidates=first, _anchor=Anchor(design, points))
    else:
        new = leaf(design)
    limits = (Limit(mapped(c.design, points, leaf), c.share) for c in design.limits)
    return new._with(constraints=(), _budgets=(), limits=tuple(limits))


def anchored(
    design: "Design", candidates: Candidates, points: Array, source: Any = None
) -> "Design":
    """A leaf on other candidates. It still predicts where it did, and has its blocks' effects."""
    effects = None if design.blocks is None else Effects.of_blocks(design.blocks)
    extra = 0 if effects is None else effects.prior.shape[1]
    predicted = Everywhere(design.candidates, source, extra, is_exact=True)
    return design._with(candidates=candidates, _anchor=Anchor(design, points, effects, predicted))


class Placer:
    """An open design, with its space and the sources of its rows.

    Attributes:
        watched: For a leaf with the criterion G, the points at which the relaxation predicts.
    """

    def __init__(self, design: "Design") -> None:
        self.design, self.region, self.blocks = design, design.candidates._region, design.blocks
        self.leaves = list(leaves(design))
        self.watched: dict[int, Array] = {}
        self._hard = () if self.blocks is None else self.blocks.hard_to_change
        if self.region is None:
            if not all(
                same_names(d.candidates.names, design.candidates.names) for d in self.leaves
            ):
                raise InvalidInputError("In blocks, all scenarios need the same candidates.")
            self.cells = Cells(design.candidates, self._hard)

    def source(self, leaf: "Design") -> Source:
        if self.region is None:
            return Listed(leaf.candidates, self.cells.place)
        if "_source" not in vars(leaf):
            leaf._set(_source=OnRegion(leaf.candidates))
        source: Source = vars(leaf)["_source"]
        return source

    @cached_property
    def sources(self) -> list[Any]:
        return list(map(self.source, self.leaves))

    @cached_property
    def space(self) -> Space:
        assert self.region is not None
        return region_space(self.region, self.sources)

    @property
    def hard(self) -> Array:
        """Which coordinates are hard to change."""
        if self.region is None:
            return np.array([bool(self._hard), False])
        return np.array([factor.name in self._hard for factor in self.region._factors])

    @cached_property
    def prover(self) -> Bernstein | None:
        """A cost is a function about which nothing is known."""
        plain = all(source.polynomial and source.variance for source in self.sources)
        if self.region is None or not plain or self.design._budgets:
            return None
        return Bernstein(self.region, 2 * max(source.polynomial.degree for source in self.sources))

    @cached_property
    def budgets(self) -> Budgets | None:
        if not (given := self.design._budgets):
            return None
        sizes = abs(self._usage(1.0, self.space.seeds)).max(axis=0).clip(1e-300)
        lower, upper = np.array([(each.lower, each.upper) for each in given]).T / sizes
        return Budgets(partial(self._usage, sizes), lower, upper)

    def _usage(self, sizes: Array | float, points: Array) -> Array:
        assert self.region is not None
        named = self.region._named(points)
        return np.asarray(np.array([each._at(named) for each in self.design._budgets]).T / sizes)

    def _constraints(self, points: Array, names: Any) -> tuple[Constraint, ...]:
        if self.region is None:
            places = self.cells.place(points)
            rows = [(c.matrix[:, places], c.lower, c.upper) for c in self.design.constraints]
        else:
            own = self.design._budgets
            costs = self._usage(1.0, points).T if own else np.zeros((0, 0))
            pairs = zip(own, costs, strict=True)
            rows = [
                (np.atleast_2d(row), np.array([b.lower]), np.array([b.upper])) for b, row in pairs
            ]
        return tuple(Constraint(sparse.csr_array(A), low, high, names) for A, low, high in rows)

    def working(
        self,
        points: Array,
        *,
        relaxed: bool = False,
        constrained: bool = True,
        watches_own: bool = False,
    ) -> "Design":
        """A design from which a search can go elsewhere.

        With `watches_own`, G in whole runs predicts only at these points.
        """
        design = mapped(self.design, points, partial(self._working, points, relaxed, watches_own))
        constraints = self._constraints(points, design.candidates.names) if constrained else ()
        total = design.total if constrained or design.total else 1.0
        return design._with(
            constraints=constraints, integer=design.integer and not relaxed, total=total
        )

    def _working(self, points: Array, relaxed: bool, watches_own: bool, leaf: "Design") -> "Design":
        source, effects = self.source(leaf), None
        if self.blocks is not None:
            own = (
                partial(Effects.relaxed, plots=self._plots(source))
                if relaxed
                else Effects.of_blocks
            )
            effects = own(self.blocks)
        extra = 0 if effects is None else effects.columns(points[:1]).shape[1]
        if effects is not None and effects.pull:
            effects = effects._replace(prior=np.zeros((0, extra)))
        on_region = source if isinstance(source, OnRegion) else None
        predicted = Everywhere(leaf.candidates, on_region, extra, is_exact=False)
        if on_region is not None and watches_own and len(points) < len(on_region.points):
            predicted.watch = points
        # Only their number and their parameters count: the anchor has the rows.
        empty = sparse.csr_array((len(points), len(leaf.candidates.parameters)))
        candidates = Candidates._of(
            Stack(empty, np.arange(len(points) + 1)), None, leaf.candidates._parameters
        )
        new = leaf._with(
            candidates=candidates, _anchor=Anchor(leaf, points, effects, predicted, source)
        )
        if on_region is None or not isinstance(leaf.criterion, GOptimal):
            return new
        return self._largest_of(leaf, new, on_region) if relaxed or not leaf.integer else new

    def _largest_of(self, leaf: "Design", new: "Design", source: OnRegion) -> "Design":
        """G as the worst of the variances at a few points, each of which is smooth."""
        from scipy.linalg import qr

        from ..combined import Combined

        if id(leaf) not in self.watched:
            X = source(self.space.seeds).X.sum(axis=1)
            Q = np.linalg.qr(X)[0]
            # Points that determine the model, and the remote ones where the variance tends to peak.
            pivots = qr(Q.T, mode="r", pivoting=True)[1][: X.shape[1]]
            remote = np.argsort(-np.square(Q).sum(axis=1))[: 2 * X.shape[1] * bool(self.blocks)]
            self.watched[id(leaf)] = self.space.seeds[np.union1d(pivots, remote)]
        plain = new._with(constraints=(), _budgets=(), limits=())
        rows = [X for X in source(self.watched[id(leaf)]).X if X.any()]
        parts = {k: plain._with(criterion=AOptimal(X.T)) for k, X in enumerate(rows)}
        return Combined(parts, "plain")._with(_anchor=new._anchor)

    def _plots(self, source: Source) -> Callable[[Array], Array] | None:
        """Functions of the hard-to-change factors alone, which span their terms in the model."""
        if not self._hard:
            return None
        if self.region is None:
            count = int(self.cells.points[:, 0].max()) + 1
            return (lambda x: np.eye(count)[x[:, 0].astype(int)]) if count <= _MOST_PLOTS else None
        if source.polynomial is None:
            return None
        seeds, hard, polynomial = self.space.seeds, self.hard, source.polynomial

        def terms(points: Array) -> Array:
            X = polynomial(np.where(hard, points, seeds[len(seeds) // 3]))
            return np.column_stack([np.ones(len(X)), X])

        sizes = np.append(1.0, abs(polynomial(seeds)).max(axis=0).clip(1e-300))
        _, values, vectors = np.linalg.svd(terms(seeds) / sizes, full_matrices=False)
        kept = values > 1e-8 * values[0]
        basis = (vectors[kept] / values[kept, None] / sizes).T * len(seeds) ** 0.5
        return lambda points: terms(points) @ basis

    def final(self, points: Array) -> "Design":
        """The design of a solution. With blocks, each point ends in its block's number."""
        design = mapped(self.design, points, partial(self._final, points))
        constraints = self._constraints(points, names := design.candidates.names)
        if self.blocks is not None:
            sizes = np.array(self.blocks.sizes, float)
            members = sparse.csr_array(1.0 * (points[:, -1] == np.arange(len(sizes))[:, None]))
            constraints = (*constraints, Constraint(members, sizes, sizes, names))
        return design._with(constraints=constraints)

    def _final(self, points: Array, leaf: "Design") -> "Design":
        if self.region is not None:
            return anchored(
                leaf, leaf.candidates.at(self.region._frame(points)), points, self.source(leaf)
            )
        assert self.blocks is not None
        own, places = leaf.candidates, self.cells.place(points)
        blocks = [self.blocks.names[int(number)] for number in points[:, -1]]
        names = tuple(zip(blocks, (own.names[place] for place in places.tolist()), strict=True))
        stack = own._stack.take(places)
        candidates = Candidates._of(
            Stack(dense(stack.X), stack.offsets, stack.noise),
            names,
            own._parameters,
            settings=None
            if own._settings is None
            else own._settings.iloc[places].reset_index(drop=True),
            origin=own._origin and own._origin.take(places),
            models=own._models,
        )
        return anchored(leaf, candidates, points)
