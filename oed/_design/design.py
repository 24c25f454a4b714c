"""A design problem: what could be measured, what is to be learnt, and what is allowed."""

import time
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self

from .._cached import cached_property
from .._candidates.candidates import Candidates
from .._candidates.plan import read_weights
from .._criteria import Criterion
from .._errors import ConvergenceWarning, InvalidInputError, warn
from .._inference.result import Estimate
from .._objective import Task
from .._solvers.conic import Asked, Compilation, checked_form
from .._solvers.registry import in_form, resolve
from .._stored import Facade, Stored, forwarded, stored, unwrap, wrap
from .._tables.display import counted
from .._types import Array, Matrix
from ..conic import ConicProgram, ConicResult
from .arguments import checked_tol, constrained, controls_of, specify
from .blocks import Blocks
from .history import HistoryRow
from .judging import judge, locate, with_given_runs
from .limits import Efficiency, EfficiencyLimit
from .problems import information_matrix
from .recovery import Result, recover
from .reporting.report import Report
from .solution import Solution
from .solving import gradient_at, lower, shortfall, solve, value_at
from .specification import RobustSpecification, Specification
from .stages.after import after
from .stages.aims import Aim
from .stages.enough import enough
from .stages.fitting import fit
from .starts import read_start
from .weights import LinearConstraint, Weights


class Design(Facade[Specification], shows=Specification):
    """The problem of spreading effort over experiments.

    Args:
        experiments: `Candidates`, or a list of `Experiment`.
        criterion: A `Criterion`, or one of "A", "D", "E", "I" and "G".
        prior: One or several `Experiment` that are observed with weight 1, whatever the design.
        total: The sum of the weights. With None, only the constraints bound them.
        integer: Whether the weights are whole numbers of runs.
        blocks: How whole runs are grouped: `Blocks`, or a list with one for each stratum. The total
            is then the sum of the blocks' sizes.

    Examples:
        A straight line is best estimated from the two ends of its range.

        >>> import oed
        >>> line = oed.Candidates.from_rows([[1, -1], [1, 0], [1, 1]], names=["low", "mid", "high"])
        >>> solution = oed.Design(line, "A", total=10, integer=True).solve()
        >>> solution.status, solution.support, round(solution.value, 6)
        ('optimal', {'low': 5.0, 'high': 5.0}, 0.2)
    """

    criterion: Criterion = forwarded()
    total: float | None = forwarded()
    integer: bool = forwarded()
    blocks: Blocks | tuple[Blocks, ...] | None = forwarded()

    def __init__(
        self,
        experiments: Any,
        criterion: Criterion | str = "A",
        *,
        prior: Any = None,
        total: float | None = 1.0,
        integer: bool = False,
        blocks: Blocks | Sequence[Blocks] | None = None,
    ) -> None:
        self._show(specify(experiments, criterion, prior, total, integer, blocks))

    @cached_property
    def candidates(self) -> Candidates:
        """The experiments."""
        return wrap(Candidates, self._record.candidates)

    @cached_property
    def prior(self) -> Candidates | None:
        """What is observed whatever the design."""
        prior = self._record.prior
        return None if prior is None else wrap(Candidates, prior)

    @cached_property
    def constraints(self) -> tuple[LinearConstraint, ...]:
        """The linear constraints added by `subject_to`."""
        return tuple(wrap(LinearConstraint, each) for each in self._record.constraints)

    @cached_property
    def limits(self) -> "tuple[EfficiencyLimit[Design], ...]":
        """Those on the efficiency under other designs."""
        return tuple(wrap(EfficiencyLimit, each) for each in self._record.limits)

    @property
    def w(self) -> Weights:
        """The weights, for writing constraints: `w <= 0.2`, `cost @ w <= 100`, `w.loc[name]`.

        On a region there are only sums: `cost @ w` for a function of the point, and `w.sum()`.
        """
        return Weights(self.candidates)

    @property
    def efficiency(self) -> "Efficiency[Design]":
        """For a constraint on another design: `other.subject_to(design.efficiency >= 0.9)`.

        That keeps this design's value at most its own optimum divided by 0.9.
        """
        return Efficiency(self)

    def subject_to(self, *constraints: Any) -> Self:
        """A new design with these constraints added. Lists of constraints are taken too.

        Examples:
            >>> import oed
            >>> design = oed.Design(oed.Candidates.from_rows([[1, -1], [1, 0], [1, 1]]), "D")
            >>> design.subject_to(design.w <= 0.4).solve().weights.round(3).tolist()
            [0.4, 0.2, 0.4]
        """
        return wrap(type(self), constrained(self._record, constraints))

    def value(self, weights: Any) -> float:
        """The criterion; infinity where the target is not estimable.

        Args:
            weights: Any nonnegative weights. Or a table with a row for each run, whose runs are
                scaled to the total and need not be candidates.
        """
        plan = locate(self._record, weights)
        return value_at(plan.design, plan.weights)

    def gradient(self, weights: Any) -> Array:
        """The gradient of `value`, with an entry for each candidate.

        At a kink, as E, G and a worst case have, it is a subgradient. So it is where M is singular
        and the value is finite.

        Args:
            weights: Any nonnegative weights, as a vector or by name.

        Raises:
            NotEstimableError: Where the value is infinite.
        """
        self._record.require_listed()
        return gradient_at(self._record, read_weights(weights, self._record.candidates).weights)

    def information(self, weights: Any) -> Matrix:
        """M(w), prior included: a dense array, but sparse for a sparse model of order > 4,000."""
        if self._record.scenarios:
            raise InvalidInputError(
                "Each scenario has its own M. Ask one of `design.designs` for it."
            )
        plan = locate(self._record, weights)
        return information_matrix(plan.design, plan.weights)

    def solve(
        self,
        solver: Any = "auto",
        *,
        tol: float = 1e-6,
        time_limit: float | None = None,
        progress: bool | str | Callable[[HistoryRow], object] | None = None,
        executor: Any = None,
        form: str | None = None,
        start: Any = None,
    ) -> Solution:
        """Find the optimal weights, with a bound on how close to optimal they are.

        Args:
            solver: A name from `available_solvers()`, in any letter case, a solver object,
                or an `Algorithm` of your own.
            tol: Stop when the efficiency bound reaches 1 − tol.
            time_limit: Seconds after which to return the best design so far, with its bound.
            progress: Whether to show a bar. By default a long solve does on a terminal or in a
                notebook. "lines" writes a line every few seconds instead, as a log wants.
                A function is called with each row of `Solution.history` as it is recorded.
            executor: A Dask client or a `concurrent.futures.Executor`, whose workers keep the
                scenarios of a robust design, or else the independent blocks of M.
            form: For a conic backend, "socp" (second-order cones) or "sdp" (matrix inequalities).
                By default it is the cheaper one that the backend takes.
            start: A solution, weights or a table of runs to begin from, matched by name or by
                settings. It need not be allowed. A solver that cannot use it warns.

        Raises:
            KeyboardInterrupt: On Ctrl-C. Its attribute `solution` is the best design so far, or
                None if there is none yet.

        Warns:
            ConvergenceWarning: If the solve ends short of `tol`. The search for whole runs
                usually does, so it warns only if `time_limit` has stopped it.
        """
        controls = controls_of(tol, time_limit)
        algorithm = in_form(resolve(solver), form)
        controls = controls._replace(start=read_start(self._record, start))
        result = solve(self._record, algorithm, controls, executor, progress)
        if warning := shortfall(result, algorithm):
            warn(warning, ConvergenceWarning)
        return wrap(Solution, result)

    def certify(
        self, weights: Any, *, tol: float = 1e-6, time_limit: float | None = None
    ) -> Solution:
        """How good is a plan from elsewhere? Returns it, unchanged, as a `Solution`.

        Where the weights do not prove themselves optimal, this solves for the best bound, so the
        efficiency bound is the true efficiency to within `tol`.

        Args:
            weights: One for each candidate, or a mapping from names. They must be allowed.
                Or a table of runs, as for `value`.
            tol: As for `solve`.
            time_limit: Seconds that the search for a bound may take.

        Examples:
            >>> import oed
            >>> design = oed.Design(oed.Candidates.from_rows([[1, -1], [1, 0], [1, 1]]), "A")
            >>> round(design.certify([1 / 3, 1 / 3, 1 / 3]).efficiency_bound, 3)
            0.8
        """
        started, controls = time.perf_counter(), controls_of(tol, time_limit)
        recovered, counts = judge(locate(self._record, weights), controls.tol, controls.deadline)
        return wrap(Solution, Result.of(recovered, tol, time.perf_counter() - started, counts))

    def report(self, runs: Any, **options: Any) -> Report:
        """What a plan will tell: efficiencies, standard errors, correlations and power.

        Args:
            runs: A table with a row for each run, or the number of runs of each candidate.
            options: Those of `Report`.
        """
        design, weights, amounts = locate(self._record, runs)
        return Report(wrap(Design, design), weights if amounts is None else amounts, **options)

    def fit(self, table: Any, response: Any) -> Estimate:
        """Estimate the parameters from runs that were made.

        The model decides between least squares, REML for random blocks, and maximum likelihood for
        a family. A nonlinear mean starts from its guess. The prior's beliefs count, and so do its
        runs if their table has the response too.

        Args:
            table: A row for each run, such as a run sheet: the factors, any block, and the
                response. Beside a column `runs`, a response is the mean of so many runs.
            response: The name of its column; or a list of names, for a model with several.

        Raises:
            NotEstimableError: The runs do not determine the criterion's target.

        Warns:
            UserWarning: Of blank responses, which are left out; of a variance that is estimated as
                zero; and of separation.
            ConvergenceWarning: The search for the best fit has failed.

        Examples:
            >>> import oed
            >>> design = oed.Design(oed.Candidates.from_formula("x", {"x": [-1, 0, 1]}), "D")
            >>> fit = design.fit({"x": [-1, -1, 1, 1], "y": [1, 3, 5, 7]}, "y")
            >>> fit.values.round(3).tolist(), fit.standard_errors.round(3).tolist()
            ([4.0, 2.0], [0.707, 0.707])
        """
        return fit(self._record, table, response)

    def after(self, made: Any) -> Self:
        """The design for further runs, whose sheet is numbered on from those that were made.

        Those join its prior, and keep their blocks. Its total, blocks and constraints are this
        one's, and are for the new runs alone.

        Args:
            made: A table of runs, or a solution whose runs were made. Or the result of `fit`, which
                also replaces the guess of θ, the variance ratios and the `sigma` of reports. Its
                runs without a response count as not made.
        """
        return wrap(type(self), after(self._record, made))

    def enough(
        self,
        *,
        power: float | None = None,
        effect: Any = None,
        sigma: float | None = None,
        alpha: float | None = None,
        standard_error: Any = None,
        value: float | None = None,
    ) -> Solution:
        """The plan with the least total found that reaches every aim given, in every scenario.

        It has whole runs if this design has, and grows by whole blocks, whose sizes come in turn.

        Args:
            power: The least power of the test of each term that has an `effect`.
            effect: As for `Report`. One number, by default 1, is for every coefficient; or for the
                target alone, if the criterion has a K.
            sigma: As for `Report`.
            alpha: As for `Report`.
            standard_error: The largest one: a number or a mapping, which name terms as effects do.
            value: The largest value of the criterion.

        Raises:
            InfeasibleError: The constraints allow no such plan, or it would be vast.

        Warns:
            UserWarning: The prior is enough by itself.

        Examples:
            >>> import oed
            >>> line = oed.Candidates.from_formula("x", {"x": [-1, 0, 1]})
            >>> design = oed.Design(line, "D", total=4, integer=True)
            >>> design.enough(standard_error=0.5, sigma=2).counts.tolist()
            [8, 0, 8]
        """
        aim = Aim(power, effect, sigma, alpha, standard_error, value)
        return wrap(Solution, enough(self._record, aim))

    def assign(self, runs: Any, *, time_limit: float | None = None) -> Solution:
        """The best way to put given runs into this design's blocks.

        Args:
            runs: A table with a row for each run.
            time_limit: As for `solve`.
        """
        return wrap(Design, with_given_runs(self._record, runs)).solve(time_limit=time_limit)

    def compile(self, *, form: str | None = None) -> "CompiledDesign":
        """The backend-independent conic program, and the way back from a backend's result.

        Args:
            form: "socp" or "sdp". By default a criterion that has both takes "socp".
        """
        asked = checked_form(form)
        return CompiledDesign(self, Compilation(lower(self._record), form=asked), asked)

    def to_picos(self) -> tuple[Any, Any]:
        """The PICOS problem and its weights, to add a constraint that `subject_to` cannot express.

        The problem's objective is an increasing function of the criterion; `value` gives the
        criterion itself from the weights.
        """
        compilation = Compilation(lower(self._record), true_weights=True)
        problem, x = compilation.program.to_picos()
        selection, _ = compilation.weights.coefficients(len(compilation.program.c))
        return problem, float(selection.data[0]) * x[selection.indices.tolist()]

    def to_cvxpy(self, *, form: str | None = None) -> tuple[Any, Any, list[Any]]:
        """`w, value, constraints` as CVXPY objects, for a larger model. Needs the `cvxpy` extra.

        `value` is convex and in the criterion's own units. Minimise it or bound it from above,
        always with all the constraints. Where it is bounded and the bound does not bind, its
        `.value` may lie above the criterion; `design.value` gives that from the weights.

        Args:
            form: As for `compile`. "sdp" is much faster for many candidates and few parameters.
        """
        from .in_cvxpy import in_cvxpy

        return in_cvxpy(self._record, checked_form(form))

    def __repr__(self) -> str:
        own = self._record
        is_listed = own.candidates.domain is None
        extent = counted(len(own.candidates), "candidate") if is_listed else "a region"
        if own.scenarios:
            scenarios = counted(len(own.scenarios), "scenario")
            return f"<Design: {own.criterion.name} over {scenarios}, {extent}, total {own.total}>"
        parts = [f"{own.criterion.name}-optimal", extent]
        parts += [f"{len(own.candidates.parameters):,} parameters", f"total {own.total}"]
        if own.prior is not None:
            parts.append("a prior")
        if own.integer:
            parts.append("whole runs")
        if own.strata is not None:
            parts.append(own.strata.spelled())
        if own.constraints or own.limits:
            parts.append(f"{len(own.constraints) + len(own.limits)} constraint(s)")
        return f"<Design: {', '.join(parts)}>"


class RobustDesign(Design, shows=RobustSpecification):
    """What `oed.robust.bayesian` and `maximin` return.

    Attributes:
        kind: "geometric" or "arithmetic" for a mean; "relative" or "plain" for the worst case.
        probabilities: Those of a mean.
    """

    __module__ = "oed.robust"
    kind: str = forwarded()
    probabilities: Array | None = forwarded()

    @cached_property
    def designs(self) -> dict[Hashable, Design]:
        """The scenarios, by name."""
        return {name: wrap(Design, each) for name, each in self._record.scenarios.items()}


@stored("compiled design", "design _form")
class CompiledDesign(Stored):
    """What `Design.compile` returns: a conic program, for calling a backend by hand.

    Attributes:
        design: The design.
    """

    design: Design
    _form: Asked = None

    def __init__(self, design: Design, compilation: Compilation, form: Asked = None) -> None:
        self._set(design=design, _compilation=compilation, _form=form)

    @property
    def program(self) -> ConicProgram:
        """Its conic program, which any backend solves."""
        return self._compilation.program

    def recover(self, result: ConicResult, *, tol: float = 1e-6) -> Solution:
        """The certified design in a backend's result; it is "optimal" from efficiency 1 − tol."""
        rows, variables = self.program.A.shape
        if not isinstance(result, ConicResult) or any(
            point is not None and len(point) != length
            for point, length in ((result.x, variables), (result.y, rows))
        ):
            raise InvalidInputError(
                "recover takes the result of `backend.solve(compiled.program)`."
            )
        compilation = self._compilation
        task = Task(compilation.objective, checked_tol(tol))
        recovered = recover(unwrap(self.design), task, compilation.recover(task, result))
        return wrap(Solution, Result.of(recovered, tol, result.seconds + compilation.seconds))

    @cached_property
    def _compilation(self) -> Compilation:
        return Compilation(lower(unwrap(self.design)), form=self._form)

    def __repr__(self) -> str:
        return f"<CompiledDesign: {self.program!r}>"
