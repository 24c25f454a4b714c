"""What is known of the values of experiments, which matters once they serve as a prior."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._frozen import freeze
from .._linalg import ranges
from .._stored import stored
from .._types import Array
from .stack import Stack


@stored("knowledge", "is_belief values counts labels")
class Knowledge(NamedTuple):
    """Each experiment of a prior is a belief, or else a measurement that was made.

    A belief says that X·θ is near its values. It has no error from which to learn a variance, and
    so gives a test no degrees of freedom.

    Attributes:
        is_belief: One for each experiment.
        values: One for each row: a belief's mean, or what was measured. NaN if that is not known.
        counts: How many runs each experiment stands for. NaN, which counts as 1, if nothing says.
        labels: What each row measures, or None for a row without a name; None if no row has one.
    """

    is_belief: Array
    values: Array
    counts: Array
    labels: Array | None = None

    @classmethod
    def belief(cls, stack: Stack, mean: Array | float = 0.0) -> "Knowledge":
        return cls._of(stack, mean, is_belief=True)

    @classmethod
    def measured(cls, stack: Stack, values: Array | float = np.nan) -> "Knowledge":
        return cls._of(stack, values, is_belief=False)

    @classmethod
    def _of(cls, stack: Stack, values: Array | float, *, is_belief: bool) -> "Knowledge":
        by_row = np.full(stack.shape[0], values, dtype=np.float64)
        return cls(np.full(len(stack), is_belief), freeze(by_row), np.full(len(stack), np.nan))

    @classmethod
    def concatenate(
        cls, parts: Sequence["Knowledge | None"], stacks: Sequence[Stack]
    ) -> "Knowledge | None":
        """One after another, where None stands for measurements without values."""
        if all(part is None for part in parts):
            return None
        each = [part or cls.measured(stack) for part, stack in zip(parts, stacks, strict=True)]
        is_belief, values, counts, labels = zip(*each, strict=True)
        joined = cls(np.concatenate(is_belief), np.concatenate(values), np.concatenate(counts))
        if all(own is None for own in labels):
            return joined
        filled = [np.full(len(p.values), None) if p.labels is None else p.labels for p in each]
        return joined._replace(labels=np.concatenate(filled))

    def labelled(self, labels: Iterable[Hashable] | None) -> "Knowledge":
        return self if labels is None else self._replace(labels=np.fromiter(labels, object))

    def take(self, chosen: Array, offsets: Array) -> "Knowledge":
        """That of some experiments, whose rows begin at the `offsets`."""
        rows = ranges(offsets[chosen], offsets[chosen + 1] - offsets[chosen])
        labels = None if self.labels is None else self.labels[rows]
        return Knowledge(self.is_belief[chosen], self.values[rows], self.counts[chosen], labels)

    @property
    def runs(self) -> Array:
        """The weight of each experiment."""
        return np.where(np.isnan(self.counts), 1.0, self.counts)
