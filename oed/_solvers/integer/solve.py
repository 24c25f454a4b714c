"""The order of the steps for a design in whole runs, and the effort that each gets."""

import math
import time
from contextlib import suppress

import numpy as np

from ..._clock import GRACE, OutOfTime, interrupted_at, nothing_in_time
from ..._feasible import Lattice
from ..._information.measurements import has_large_sparse_prior
from ..._objective import Certified, Outcome, Proof, Task, certify
from ..._parallel import single_threaded_blas
from ..._types import Array
from ...conic import StopReason
from ..swaps.effort import SECOND, Effort
from ..swaps.incumbent import Incumbent
from ..swaps.structure import Structure
from .bounds import bound_by_gains, bound_by_rank
from .branching import Tree
from .descent import PATIENCE, Descent
from .enumeration import enumerate_all
from .estimability import no_design, offer_cover, require_rank
from .relaxation import relax
from .rounding import efficient_rounding
from .search import TabuSearch

_AT_ONCE = 0.02 * SECOND  # an enumeration this small is quicker than any search
_AT_ONCE_WITH_PRIOR = 0.1 * SECOND  # for each term: a search among measurements has slower steps
_SEARCH = 3 * SECOND
_CONSTRUCTION = 60 * SECOND  # greedy and swaps end by themselves, nearly always much sooner
_CHEAP = 3e8  # floating-point operations of an iteration of the relaxation
_MANY = 1200  # candidates, beyond which each node takes a whole continuous solve
_FIRST_LOOK = 0.05 * SECOND
_PROOF = 6 * SECOND
_NARROW = 0.02  # a gap that a few dozen nodes may close
_RUGGED = 0.07  # the gap of a nearly saturated design, which has many strong local optima
_WIDE = 0.1  # a gap that another kind of bound may narrow


def solve_exact(task: Task) -> Certified:
    """The best design that a few seconds' work finds, or that the time limit allows."""
    return _solve(task, "exact", until_proved=task.deadline < math.inf)


def solve_by_branching(task: Task) -> Certified:
    """The optimal design, unless the time limit comes first."""
    return _solve(task, "newton", until_proved=True)


def search_only(task: Task, shares: Array, proof: Proof) -> Array:
    """The run counts of `solve_exact` from a known relaxation, without the work of a proof."""
    attempt = _Attempt(task, (shares, proof))
    with single_threaded_blas():
        attempt.find()
        if attempt.best.counts is None:
            attempt.finish(until_proved=False)
        else:
            attempt.search_if_rugged()
    return attempt.certified("exact").weights


def _solve(task: Task, name: str, *, until_proved: bool) -> Certified:
    attempt = _Attempt(task)
    with single_threaded_blas():
        attempt.find()
        attempt.finish(until_proved)
    return attempt.certified(name)


def _is_informed(task: Task) -> bool:
    """Whether every M has a prior that may be regular, so that greedy has somewhere to start."""
    return all(term.problem.prior.shape[0] >= term.problem.size for term in task.objective.terms)


def _is_large_selection(task: Task, lattice: Lattice) -> bool:
    """Whether a few of very many sites are chosen under a large prior, which leaves a gap."""
    terms, is_few = task.objective.terms, lattice.most_runs < lattice.count / 10
    is_large = lattice.count > _MANY and is_few
    return is_large and all(has_large_sparse_prior(term.problem) for term in terms)


class _Attempt:
    """One solve. `relaxed` holds the optimal weights and their bound, if they are known."""

    def __init__(self, task: Task, relaxed: tuple[Array, Proof] | None = None) -> None:
        self.task = task
        self.tree: Tree | None = None
        objective, lattice = task.objective, Lattice(task.objective.polytope)
        require_rank(task, lattice)
        self.structure, fewer = Structure(objective, lattice), lattice.without_dense_system()
        views = self.structure.terms or [self.structure]
        self._has_prior = all(view.diagonal or view.sites for view in views)
        self._has_conflicts = fewer is not lattice
        # With a prior, other bounds are usually the stronger ones, and worth more of the work.
        order = min(objective.count, 3 * objective.shape.support)
        self.is_relaxed = not self._has_prior or objective.shape.hessian + order**3 / 3 < _CHEAP
        self.shares, proof = objective.polytope.centre, Proof()
        if relaxed is not None:
            self.shares, proof = relaxed
        elif self.is_relaxed:
            polytope = fewer.polytope() if self._has_conflicts else objective.polytope
            self.shares, proof = relax(task, polytope, is_rough=_is_large_selection(task, lattice))
        proof = max(proof, Proof(objective.floor, "scenario optima")) if objective.floor else proof
        self.best = Incumbent(task, lattice, proof)
        if task.start is not None:
            self.best.offer(lattice.nearest(task.start))
        self.search = TabuSearch(self.best, self.structure, self.shares)
        self.descent = Descent(self.best, self.structure)

    def find(self) -> None:
        """Start from greedy or from the rounded relaxation, and improve on that."""
        best = self.best
        views = self.structure.terms or [self.structure]
        is_measured = self._has_prior or all(view.is_measured for view in views)
        construction = Effort(_CONSTRUCTION if is_measured else _SEARCH)
        if self._has_prior or self._has_conflicts or _is_informed(self.task):
            self._construct(construction)
        start = best.counts
        if start is not None and not self.is_relaxed:
            self.shares = self.search.shares = (start + self.shares) / 2
        elif start is None or not self._has_conflicts:
            start = self._rounded()
        at_once = _AT_ONCE_WITH_PRIOR * len(views) if self._has_prior else _AT_ONCE
        if best.is_proved or best.is_out_of_time or enumerate_all(best, self.structure, at_once):
            return
        if best.counts is None:
            offer_cover(best, self.shares)
        start = start if best.counts is None else best.counts
        wanted = 3 * construction.spent if is_measured else 200 * best.work
        if best.counts is None or self._gap() > _NARROW:
            bound_by_rank(best)
        allowance = min(max(_SEARCH, wanted), 5 * _SEARCH)
        if best.counts is not None:
            allowance = min(allowance, self._half_of_the_time())
        self.search.run(start, Effort(allowance))

    def finish(self, until_proved: bool) -> None:
        """With a design in hand, whatever is under way at the deadline can be dropped."""
        deadline = math.inf if self.best.counts is None else self.task.deadline
        with suppress(OutOfTime), interrupted_at(deadline):
            self.prove(until_proved)
            self.descent.run(PATIENCE if self.task.deadline == math.inf else math.inf)

    def certified(self, name: str) -> Certified:
        best, task = self.best, self.task
        if best.counts is None:
            raise no_design(best, is_proved=best.is_proved)
        if best.is_proved:
            reason = StopReason.CONVERGED
        else:
            reason = StopReason.TIME_LIMIT if task.expired() else StopReason.ITERATION_LIMIT
        nodes = 0 if self.tree is None else self.tree.explored
        return certify(task, Outcome(best.counts, name, reason, nodes, best.proof))

    def _half_of_the_time(self) -> float:
        """The work that fits in half of the time that is left."""
        return (self.task.deadline - time.perf_counter()) / 2 * SECOND

    def _construct(self, effort: Effort) -> None:
        """Greedy and swaps, in no more than the time that is left."""
        best = self.best
        if not self.structure.has_closed_form and not self._has_conflicts:
            # Each step of greedy is slow, and may be needless or never end in time.
            self._rounded()
            bound_by_rank(best)
            if best.is_proved:
                return
        with suppress(OutOfTime), interrupted_at(self.task.deadline):
            self.search.construct(effort)

    def _rounded(self) -> Array:
        best, lattice = self.best, self.best.lattice
        try:
            with interrupted_at(self.task.deadline + GRACE):
                start = lattice.nearest(self.shares)
        except OutOfTime:
            if best.counts is None:
                raise nothing_in_time() from None
            return best.counts
        best.offer(start)
        if lattice.total is not None and not best.is_proved:
            counts = efficient_rounding(self.shares, lattice)
            start = counts if counts is not None and best.offer(counts) else start
        return start

    def prove(self, until_proved: bool) -> None:
        """Close the gap. Unless `until_proved`, give up as soon as that looks out of reach."""
        best, task = self.best, self.task
        if task.deadline < math.inf:  # the proof may take all the time that is left
            self.descent.run(self._half_of_the_time())
        if best.is_proved or best.is_out_of_time:
            return
        if Tree.fits(best):
            self.tree = Tree(best, self.structure, self.shares, self.is_relaxed)
        if not (self.tree and self._has_prior):
            bound_by_gains(best, self.structure, 2 * _PROOF if self._gap() > _WIDE else 0.0)
        if self._gap() > _NARROW and self._has_prior and not task.objective.floor:
            self._bound_each_term()
        tree = self.tree if self.tree is not None and self.tree.can_grow else None
        # Where nodes are slow, or there is no cutoff for them to reach, enumeration goes first.
        tree_first = tree is not None and tree.is_smooth and best.counts is not None
        if not tree_first and not best.is_proved:
            enumerate_all(best, self.structure, _PROOF / 2)
        if tree is not None:
            self._grow_while_hopeful(tree)
        if tree_first and not best.is_proved:
            enumerate_all(best, self.structure, _PROOF / 4)
        if not until_proved:
            self.search_if_rugged()
        while until_proved and not best.is_proved and not task.expired():
            if task.deadline == math.inf and (best.counts is None or tree is None):
                break
            self.search.run(self.search.restart(), Effort(SECOND / 4))
            self.descent.run(SECOND)
            if tree is not None and not best.is_proved:
                tree.grow(Effort(2 * SECOND))

    def search_if_rugged(self) -> None:
        if self._gap() > _RUGGED and not self._has_prior:
            self.search.run(self.search.restart(), Effort(_SEARCH / 3), patience=3)

    def _bound_each_term(self) -> None:
        """No design does better in a scenario than that scenario's own bound."""
        best, bounds = self.best, []
        if not self.structure.terms or best.counts is None:
            return
        for term, structure in zip(best.task.objective.terms, self.structure.terms, strict=True):
            own = best.for_term(term)
            own.offer(best.counts)
            if best.task.expired() or own.counts is None:
                return
            bound_by_rank(own)
            Tree(own, structure, self.shares, False)
            bounds.append(np.log(np.array(max(own.proof.bound, 1e-300))))
        best.raise_bound(Proof(float(np.exp(best.task.objective.fold(bounds))), "each scenario"))

    def _gap(self) -> float:
        best = self.best
        return 0.0 if best.counts is None else 1 - best.proof.bound / best.value

    def _grow_while_hopeful(self, tree: Tree) -> None:
        """Double the work while twice the recent progress per doubling would close the gap."""
        if (30 if self._gap() < _NARROW else 300) * tree.node_work > _PROOF:
            return
        effort, gaps = Effort(max(_FIRST_LOOK, 5 * tree.node_work) / 4), []
        while not self.best.is_proved and not self.task.expired() and effort.spent < _PROOF:
            tree.grow(effort)
            gaps.append(self._gap())
            doublings_left = math.log2(_PROOF / max(effort.spent, 1.0))
            if len(gaps) > 2 and gaps[-1] > (gaps[-3] - gaps[-1]) * doublings_left:
                return
            effort.allowance = min(2 * effort.spent, _PROOF)
