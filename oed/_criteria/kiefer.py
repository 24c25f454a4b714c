"""Kiefer's family of matrix means."""

from collections.abc import Sequence

import numpy as np

from .._errors import InvalidInputError, SolverError
from .._information import Information, Problem, Target
from .._information.structure import working_target
from .._scalars import is_number
from .._types import Array
from .a_optimal import AOptimal
from .base import Criterion, Derivatives, StoredCriterion, Witness
from .d_optimal import DOptimal
from .dense import DenseModel
from .e_optimal import EOptimal
from .separable import Separable


class _DenseMean(DenseModel):
    def __init__(self, problem: Problem, criterion: "Kiefer", unit: float) -> None:
        super().__init__(problem, criterion, unit)
        self._p = criterion.p

    def log_values(self, stack: Array) -> Array:
        spectra = self.spectra(stack)
        ratios = np.maximum(spectra / spectra[:, -1:], 1e-30)
        return np.asarray(np.log(spectra[:, -1]) - np.log((ratios**-self._p).mean(1)) / self._p)


class Kiefer(StoredCriterion):
    """(trace(Mᵖ)/m)^(−1/p). p = 0 is D, p = −1 is A divided by m, and p = −inf is E.

    A singular M has the value infinity for every p. Only those three have a conic form here;
    `newton` takes every p.

    Args:
        p: A number below 1.

    Examples:
        The lower p is, the more effort goes to the parameter that is measured less precisely.

        >>> import oed
        >>> candidates = oed.Candidates.from_rows([[1, 0], [0, 2]])
        >>> for p in (0, -1, -2):
        ...     print(p, oed.Design(candidates, oed.Kiefer(p)).solve().weights.round(2))
        0 [0.5 0.5]
        -1 [0.67 0.33]
        -2 [0.72 0.28]
    """

    p: float
    _model, _is_built_in = _DenseMean, True

    def __init__(self, p: float) -> None:
        if not is_number(p) or not p < 1:
            raise InvalidInputError(f"Kiefer's p must be a number below 1, not {p!r}.")
        self._set(p=float(p))

    @property
    def name(self) -> str:
        return f"Kiefer({self.p:g})"

    def __repr__(self) -> str:
        return self.name

    def prepare(self, problem: Problem) -> Criterion:
        target = problem.target(None)
        if self.p == -1:
            return AOptimal(working_target(problem, target.matrix / np.sqrt(target.width)))
        return {0.0: DOptimal(), -np.inf: EOptimal()}.get(self.p, self)

    def _target(self, problem: Problem) -> Target:
        return problem.target(None)

    def _separable(self, problem: Problem) -> Separable:
        """Working coordinates only rescale the parameters of a diagonal M."""
        K, p = problem.target(None).matrix, self.p
        weights = np.ravel((K * K).sum(axis=1)) ** -p / problem.size
        return Separable(weights, p, lambda loss: np.asarray(-p * loss) ** (-1 / p))

    def value(self, information: Information) -> float:
        if self.p in (0, -np.inf):
            return self.prepare(information.problem).value(information)
        return self._value_and_fractions(information)[0] if information.estimates() else np.inf

    def _rounding(self, information: Information) -> float:
        """The error of the small variances, where they count: det C is known to all digits."""
        if self.p <= -1:
            return 0.0
        volume = sum(np.log(part[part > 0]).sum() for part in information.spectrum().values)
        return float(abs(volume - information.log_det()))

    def _value_and_fractions(self, information: Information) -> tuple[float, list[Array]]:
        """The value, and each eigenvalue's fraction of trace(Mᵖ)."""
        values = information.spectrum().values
        if self._rounding(information) > 1e-6 * information.problem.size:
            raise SolverError(
                f"The eigenvalues of M are too far apart to compute {self.name} in double "
                "precision. Give the parameters similar units."
            )
        logs = [-self.p * np.log(np.where(part > 0, part, 1.0)) for part in values]
        logs = [np.where(part > 0, log, -np.inf) for part, log in zip(values, logs, strict=True)]
        largest, size = max(log.max() for log in logs), information.problem.target(None).width
        # expm1 and log1p keep the digits of a mean that is close to 1, as it is for small p.
        excess = sum(np.expm1(log - largest)[np.isfinite(log)].sum() for log in logs)
        value = float(np.exp((largest + np.log1p(excess / size)) / -self.p))
        return value, [np.exp(log - largest) / (size + excess) for log in logs]

    def witness(self, information: Information) -> Witness:
        """By Hölder's inequality, any N proves m·(trace(N^q)/m)^(1/q) / trace(MN), where
        1/p + 1/q = 1. Take N = Mᵖ⁻¹/trace(Mᵖ).
        """
        value, fractions = self._value_and_fractions(information)
        return Witness(
            information.spectrum().form(fractions), value * (1 - self._rounding(information))
        )

    def derivatives(self, information: Information) -> Derivatives:
        """The Hessian weighs the products of eigenvectors by divided differences of xᵖ⁻¹.

        Those have a low numerical rank, and each of their terms is one curvature.
        """
        values, form = information.spectrum()
        _, fractions = self._value_and_fractions(information)
        gradient = -information.scores(form(fractions))

        def hessian() -> Array:
            matrix: Array = self.p * np.outer(gradient, gradient)
            for sign, factors in self._separated(values, fractions):
                left = form(factors)
                matrix += information.curvature(left, form(list(map(np.multiply, sign, factors))))
            return matrix

        return Derivatives(gradient, hessian)

    def _separated(
        self, values: Sequence[Array], fractions: Sequence[Array]
    ) -> list[tuple[list[Array], list[Array]]]:
        """Terms s·f·fᵀ that add up to the divided differences, with a sign s for each block."""
        spectra = []
        for part, fraction in zip(values, fractions, strict=True):
            logs = np.log(np.where(part > 0, part, 1.0))
            gaps = np.maximum(np.abs(logs[:, :, None] - logs[:, None, :]), 1e-12)
            larger = logs[:, :, None] > logs[:, None, :]
            leading = np.where(larger, fraction[:, :, None], fraction[:, None, :])
            differences = leading * np.expm1((self.p - 1) * gaps) / np.expm1(-gaps)
            spectra.append(np.linalg.eigh(differences))
        terms = []
        ranked = [np.argsort(-np.abs(sizes), axis=1) for sizes, _ in spectra]
        for rank in range(max(part.shape[1] for part in values)):
            signs, factors, largest = [], [], 0.0
            for (sizes, vectors), order in zip(spectra, ranked, strict=True):
                blocks, chosen = np.arange(len(sizes)), order[:, min(rank, order.shape[1] - 1)]
                size = sizes[blocks, chosen, None] * (rank < order.shape[1])
                signs.append(np.sign(size))
                factors.append(vectors[blocks, :, chosen] * np.sqrt(np.abs(size)))
                largest = max(
                    largest, (np.abs(size[:, 0]) / np.abs(sizes).max(axis=1).clip(1e-300)).max()
                )
            if largest < 1e-13:
                break
            terms.append((signs, factors))
        return terms
