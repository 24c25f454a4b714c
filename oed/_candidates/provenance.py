"""Which model made each experiment, through selections and joins."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from .._errors import InvalidInputError
from .._stored import stored
from .._tables.names import Names
from .._types import Array
from .formulas.elsewhere import Formula
from .formulas.origin import Origin
from .guess import Guess
from .model import Model
from .stack import Stack


@stored("provenance", "origin has_responses", collections="models periods")
class Provenance(NamedTuple):
    """The models behind some experiments. Formulas are followed row by row, for joins to recode.

    Attributes:
        origin: That of the experiments which formulas made.
        models: The other models of the parts; `None` for a part that has none.
        has_responses: Whether that holds for all the models, as `Model` defines it.
        periods: In a time model, those of the periods that are not linear. Their models do not
            take its parameters, but still say what the responses are like.
    """

    origin: Origin | None = None
    models: tuple[Model | None, ...] = (None,)
    has_responses: bool = True
    periods: tuple[Any, ...] = ()

    @classmethod
    def of(cls, made_by: Model | Origin) -> "Provenance":
        if isinstance(made_by, Origin):
            return cls(origin=made_by)
        return cls(models=(made_by,), has_responses=made_by.has_responses)

    @classmethod
    def concatenate(cls, parts: Sequence["Provenance"], lengths: Sequence[int]) -> "Provenance":
        origin = Origin.concatenate([part.origin for part in parts], lengths)
        models = tuple(dict.fromkeys(model for part in parts for model in part.models))
        periods = tuple(period for part in parts for period in part.periods)
        return cls(origin, models, all(part.has_responses for part in parts), periods)

    @classmethod
    def over_time(cls, parts: Sequence["Provenance"]) -> "Provenance":
        periods = {id(part): part for part in parts if not part.is_linear}
        has_responses = all(part.has_responses for part in parts)
        return cls(has_responses=has_responses, periods=tuple(periods.values()))

    def take(self, chosen: Array) -> "Provenance":
        return self if self.origin is None else self._replace(origin=self.origin.take(chosen))

    def model(self, stack: Stack) -> Model:
        """The one model of all the experiments, whose rows are in `stack`."""
        if self.origin is not None:
            return Formula(self.origin, stack)
        first = self._first
        if first is None or not all(model and model.agrees(first) for model in self.models):
            raise InvalidInputError(
                "These candidates do not all come from one formula or one model, so their rows at "
                "other settings are unknown. Call `at` on what from_formula, from_model or "
                "from_information returned."
            )
        return first

    @property
    def factors(self) -> tuple[Any, ...]:
        """The columns that a table of runs must have; none without a model."""
        if self.origin is not None:
            return tuple(self.origin.codings[0].table.columns)
        first = self._first
        return () if first is None else first.factors

    def ragged_columns(self, columns: Collection[Any]) -> tuple[Any, ...]:
        """Ask the model for its `ragged_columns`; there are none without a model."""
        first = self._first
        return () if first is None else first.ragged_columns(columns)

    @property
    def _first(self) -> Model | None:
        """The first model, made to read the settings of all that agree with it."""
        first, *others = self.models
        return first and first.joined([model for model in others if model and model.agrees(first)])

    @property
    def guesses(self) -> list[Guess]:
        found = [model.guess for model in self.models if model is not None]
        if self.origin is not None:
            found += [coding.response.guess for coding in self.origin.codings]
        return [guess for guess in found if guess is not None]

    @property
    def response_names(self) -> Names | None:
        """The labels of a point's responses, if the first model has any."""
        first = next((model for model in self.models if model is not None), None)
        return None if first is None else first.response_names

    @property
    def is_linear(self) -> bool:
        """Whether the responses have the mean Xθ, and a variance that does not depend on θ."""
        has_mean = any(model is not None and model.has_responses for model in self.models)
        return not (has_mean or self.families or self.periods)

    @property
    def families(self) -> set[str]:
        """The families of the generalised models among them."""
        found = {model.family for model in self.models if model is not None}
        if self.origin is not None:
            found |= {coding.response.family for coding in self.origin.codings}
        found.update(family for period in self.periods for family in period.families)
        return {family for family in found if family is not None}

    @property
    def is_dispersion_known(self) -> bool:
        """Whether a family fixes σ. A gamma model does so only if its dispersion was stated."""
        if self.families != {"gamma"}:
            return bool(self.families)
        codings = () if self.origin is None else self.origin.codings
        is_stated = any(each.response.given or each.response.per_row for each in codings)
        is_stated |= any(period.is_dispersion_known for period in self.periods)
        return is_stated or any(model and model.states_variance for model in self.models)

    @property
    def is_differenced(self) -> bool:
        """Whether some rows may be finite differences or roots, which keep only half the digits."""
        return any(self.models)
