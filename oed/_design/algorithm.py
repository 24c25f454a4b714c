"""The base class of a user's own algorithm."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from .._solvers.proposals import Proposer
from .._types import Array

if TYPE_CHECKING:
    from .design import Design


class Algorithm(Proposer["Design"]):
    """A method of your own, to pass to `Design.solve` or `compare`.

    It only proposes weights. `oed` keeps the clock, records each step, stops it, and proves the
    bound from those weights alone. It takes listed candidates, and no region or blocks.

    Attributes:
        name: How solutions and comparisons call it; by default the name of its class.

    Examples:
        The multiplicative algorithm for D scales each weight by its part of the gradient.

        >>> import oed
        >>> class Scaling(oed.Algorithm):
        ...     def iterate(self, design, start):
        ...         w = start
        ...         while True:
        ...             gains = w * design.gradient(w)
        ...             w = gains / gains.sum()
        ...             yield w
        >>> design = oed.Design(oed.Candidates.from_rows([[1, -1], [1, 0], [1, 1]]), "D")
        >>> design.solve(Scaling()).weights.round(3).tolist()
        [0.5, 0.0, 0.5]
    """

    @abstractmethod
    def iterate(self, design: "Design", start: Array) -> Iterable[ArrayLike]:
        """Yield a weight for each candidate after each step, for as long as you like.

        Weights that the design does not allow are passed over. What is yielded is copied, so it
        may be changed in place afterwards.

        Args:
            design: The design that is being solved.
            start: Allowed weights, which are yours to change: those of `solve(start=)`, or else
                central ones.
        """

    def unsupported(self, design: "Design") -> str | None:
        """What it cannot take in this design, such as "constraints"; None if it takes it."""
        return None
