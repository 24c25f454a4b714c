"""Joining lists of experiments, so that column j means the same in all of them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from .._errors import InvalidInputError
from .._tables.names import Names, fill_names, preview, same_names
from .._types import Frame
from .experiments import Experiments
from .formulas.coding import Coding
from .formulas.levels import concatenated
from .formulas.origin import Origin
from .formulas.recoding import Part, recode
from .knowledge import Knowledge
from .provenance import Provenance
from .stack import Stack

Label = Callable[[int], str]  # describes a part for an error


def join(parts: Sequence[Experiments], expected: Names | None = None) -> Experiments:
    """Join the parts in order. `expected` are the parameters' names, if known otherwise."""
    if len(parts) == 1 and parts[0].labels is None:
        return parts[0]
    if any(part.domain is not None for part in parts):
        raise InvalidInputError(
            "Candidates on a region cannot be joined with others. Runs already made go into the "
            "design's prior; for a list of points, use candidates.at(region.grid(n))."
        )
    names = None
    if any(part.given_names is not None for part in parts):
        names = fill_names([name for p in parts for name in p.given_names or [None] * len(p)])

    def label(index: int) -> str:
        position = sum(map(len, parts[:index]))
        return f"experiment {position if names is None else names[position]!r}"

    parts = reconciled(parts, label, expected)
    parameters = shared_parameters(parts, label)
    stacks = [part.stack for part in parts]
    return Experiments(
        Stack.concatenate(stacks),
        names,
        parameters,
        join_settings(parts),
        Provenance.concatenate([part.provenance for part in parts], list(map(len, parts))),
        source=parts[0].source,  # it describes the leading experiments, which keep their positions
        is_sample=any(part.is_sample for part in parts),
        knowledge=Knowledge.concatenate([part.knowledge for part in parts], stacks),
    )


def join_groups(groups: Sequence[Sequence[Experiments]], label: Label) -> list[Experiments]:
    """Join each group into one list, all over the same parameters; `label` describes a group."""
    owners = [number for number, group in enumerate(groups) for _ in group]
    parts = [part for group in groups for part in group]
    remaining = iter(reconciled(parts, lambda index: label(owners[index])))
    joined = []
    for number, group in enumerate(groups):
        try:
            joined.append(join([next(remaining) for _ in group]))
        except InvalidInputError as error:
            raise InvalidInputError(f"In {label(number)}: {error}") from None
    shared_parameters(joined, label)
    return joined


def join_settings(parts: Sequence[Experiments]) -> Frame | None:
    """The parts' settings one below the other, blank for a part without any."""
    frames, start = [], 0
    for part in parts:
        if part.points is not None and part.settings is not None:
            frames.append(part.settings.set_axis(range(start, start + len(part))))
        start += len(part)
    if not frames:
        return None
    return concatenated(frames).reindex(range(start))


def shared_parameters(parts: Sequence[Experiments], label: Label) -> Names | None:
    """The parameter names on which all parts agree; `label` describes a part for an error."""
    columns = parts[0].stack.shape[1]
    shared, owner = None, 0
    for index, part in enumerate(parts):
        if part.stack.shape[1] != columns:
            raise InvalidInputError(
                f"The number of parameters is {columns} in {label(0)}, but "
                f"{part.stack.shape[1]} in {label(index)}. Each X needs a column per parameter."
            )
        own = part.given_parameters
        if own is not None and shared is None:
            shared, owner = own, index
        elif own is not None and shared is not None and not same_names(shared, own):
            column = next(j for j in range(columns) if shared[j] != own[j])
            raise InvalidInputError(
                f"Parameter {column} is {shared[column]!r} in {label(owner)}, but {own[column]!r} "
                f"in {label(index)}. Give both the same parameters in one order: {preview(shared)}."
            )
    return shared


def reconciled(
    parts: Sequence[Experiments], label: Label, parameters: Names | None = None
) -> list[Experiments]:
    """Bring the parts into one coding, and labelled parameters into one order."""
    done = _in_one_coding(parts, label)
    known = [parameters, *(part.given_parameters for part in done), *(p.labels for p in done)]
    shared = next((names for names in known if names is not None), ())
    for index, part in enumerate(done):
        if part.labels and set(part.labels) == set(shared):
            columns = {name: j for j, name in enumerate(part.labels)}
            X = part.stack.X[:, [columns[name] for name in shared]].copy()
            stack = Stack(X, part.stack.offsets, part.stack.noise)
            done[index] = replace(part, stack=stack, labels=shared)
    return done


def _in_one_coding(parts: Sequence[Experiments], label: Label) -> list[Experiments]:
    done = list(parts)
    origins = {i: part.provenance.origin for i, part in enumerate(parts) if part.provenance.origin}
    if not origins:
        return done
    _require_family(origins, label)
    coding = next(iter(origins.values())).codings[0]
    found = [part.provenance.origin or _recovered(part, coding) for part in parts]
    origins = {index: origin for index, origin in enumerate(found) if origin}
    if len({origin.codings[0].state for origin in origins.values()}) == 1:
        return done
    places = list(origins)
    given = [Part(parts[i].stack, parts[i].given_parameters, origins[i]) for i in places]
    for index, new in zip(places, recode(given, lambda j: label(places[j])), strict=True):
        provenance = parts[index].provenance._replace(origin=new.origin)
        done[index] = replace(
            parts[index], stack=new.stack, given_parameters=new.parameters, provenance=provenance
        )
    return done


def _require_family(origins: dict[int, Origin], label: Label) -> None:
    """Refuse runs whose family was forgotten, which would count for far more than they tell."""
    responses = [(i, coding.response) for i, origin in origins.items() for coding in origin.codings]
    general = next(((i, r.family) for i, r in responses if r.family), None)
    plain = next((i for i, response in responses if response.is_default), None)
    if general is not None and plain is not None:
        raise InvalidInputError(
            f"The formula has the family {general[1]!r} in {label(general[0])}, but none in "
            f"{label(plain)}. Use candidates.at(frame) for runs of the same model, or state "
            "variance=1 if their errors are normal."
        )


def _recovered(part: Experiments, coding: Coding) -> Origin | None:
    """The origin of candidates from a pickle that has none, if they have the formula's columns."""
    if part.settings is not None and same_names(part.given_parameters or (), coding.columns):
        with suppress(InvalidInputError):
            return Origin.of(Coding.fit(coding.formula, part.settings, coding.context)[1])
    return None
