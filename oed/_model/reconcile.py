"""Making column j mean the same in all candidates and experiments that are about to be joined."""

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from .._errors import InvalidInputError
from .formulas.coding import Coding
from .formulas.origin import Origin
from .formulas.recoding import Part, recode
from .names import Names, same_names
from .stack import Stack

T = TypeVar("T")  # `Candidates` or `Experiment`


def reconciled(
    parts: Sequence[T], label: Callable[[int], str], parameters: Names | None = None
) -> list[T]:
    """Copies where needed, in one coding and one order of the labelled parameters."""
    done: list[Any] = list(parts)
    origins = {index: part._origin for index, part in enumerate(done) if part._origin}
    _require_family(origins, label)
    if origins:
        coding = next(iter(origins.values())).codings[0]
        found = (part._origin or _recovered(part, coding) for part in done)
        origins = {index: origin for index, origin in enumerate(found) if origin}
    if len({origin.codings[0].state for origin in origins.values()}) > 1:
        places = list(origins)
        given = [Part(done[i]._stack, done[i]._parameters, origins[i]) for i in places]
        for i, new in zip(places, recode(given, lambda j: label(places[j])), strict=True):
            done[i] = _with(
                done[i], _stack=new.stack, _parameters=new.parameters, _origin=new.origin
            )

    labelled = {i: part._labels for i, part in enumerate(done) if getattr(part, "_labels", None)}
    known = (parameters, *(part._parameters for part in done), *labelled.values())
    shared = next((names for names in known if names is not None), ())
    for index, labels in labelled.items():
        if set(labels) == set(shared):
            stack, columns = done[index]._stack, {name: j for j, name in enumerate(labels)}
            X = stack.X[:, [columns[name] for name in shared]].copy()
            done[index] = _with(
                done[index], _stack=Stack(X, stack.offsets, stack.noise), _labels=shared
            )
    return done


def _require_family(origins: dict[int, Origin], label: Callable[[int], str]) -> None:
    """Runs whose family was forgotten would count for far more than they tell."""
    responses = [(i, coding.response) for i, origin in origins.items() for coding in origin.codings]
    general = next(((i, r.family) for i, r in responses if r.family), None)
    plain = next((i for i, response in responses if response.is_default), None)
    if general is not None and plain is not None:
        raise InvalidInputError(
            f"The formula has the family {general[1]!r} in {label(general[0])}, but none in "
            f"{label(plain)}. Use candidates.at(frame) for runs of the same model, or state "
            "variance=1 if their errors are normal."
        )


def _recovered(part: Any, coding: Coding) -> Origin | None:
    """The origin of candidates from a pickle that has none, if they have the formula's columns."""
    has_settings = getattr(part, "_settings", None) is not None
    if has_settings and same_names(part._parameters or (), coding.columns):
        with suppress(InvalidInputError):
            return Origin.of(Coding.fit(coding.formula, part._settings, coding.context)[1])
    return None


def _with(part: Any, **attributes: Any) -> Any:
    new = copy.copy(part)
    vars(new).pop("_formula", None)  # cached for the old coding
    new._set(**attributes)
    return new
