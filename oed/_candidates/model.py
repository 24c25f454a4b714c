"""What turns factor settings into experiments: a formula, a mean, or information matrices."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Self

from .._regions.domain import Domain
from .._tables.names import Names
from .._types import Array, Frame
from .formulas.origin import Origin
from .guess import Guess
from .row_function import RegionRows
from .stack import Stack

WITHOUT_RESPONSES = "Candidates from information matrices have no responses"
NO_PREDICTIONS = (
    f"{WITHOUT_RESPONSES}, so I and G have nothing to predict. Use IOptimal(moments) with a moment "
    "matrix of your own, AOptimal(K) for some quantities Kᵀθ, or from_model for a mean."
)


class ModelOutput(NamedTuple):
    """A model's experiments at some points.

    Attributes:
        settings: A DataFrame, or an array of points that stands for one.
        made_by: What can evaluate them again: a model, or the rows of a formula's tables.
    """

    stack: Stack
    names: Names | None
    parameters: Names | None
    settings: Frame | Array | None
    made_by: "Model | Origin"


class Model(ABC):
    """All that the library asks of a model. A new kind of model implements this.

    Attributes:
        guess: The θ at which it is linearised, if it has one.
        has_responses: Whether each row is a measurement, and not just part of a root of Mᵢ.
        family: That of a nonlinear mean whose variance follows from it.
    """

    guess: Guess | None
    has_responses = True
    family: str | None = None

    @property
    def response_names(self) -> Names | None:
        """Those of a point's responses, if it labels them."""
        return None

    @property
    def states_variance(self) -> bool:
        """Whether the user has given it a variance."""
        return False

    @property
    @abstractmethod
    def factors(self) -> tuple[Any, ...]:
        """The columns that a table of its settings must have."""

    @abstractmethod
    def at(self, settings: Any, variance: Any = None) -> ModelOutput:
        """The experiments at a user's settings, checked. By default they have the same variance."""

    def over(self, domain: Domain, settings: Frame, variance: Any = None) -> ModelOutput:
        """The experiments that stand for a region: by default, those at its first settings."""
        return self.at(settings, variance)

    @abstractmethod
    def rows_on(self, domain: Domain, points: Array, stack: Stack) -> RegionRows:
        """The same rows as a fast function of a region's points, given those at some points."""

    def agrees(self, other: "Model") -> bool:
        """Whether both give the same experiments at any point."""
        return self is other

    def joined(self, others: Sequence["Model"]) -> Self:
        """The model that also reads the settings of others, with which it agrees."""
        return self

    def ragged_columns(self, columns: Collection[Any]) -> tuple[Any, ...]:
        """If its points differ in length: the columns that it would read of a table with these."""
        return ()
