"""Names of experiments and parameters: checking them, selecting by them, joining them."""

import difflib
from bisect import bisect_right
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, islice, repeat
from typing import Any, TypeAlias

import numpy as np

from .._checks import is_pandas
from .._errors import InvalidInputError
from .._frozen import Frozen
from .._types import Array

Names: TypeAlias = Sequence[Any]

_MOST_COMPARED = 5000  # names searched for a near match


class LazyNames(Frozen, Sequence[Any]):
    """A sequence that makes each name when asked, and compares like a tuple of them."""

    def _at(self, position: int) -> Hashable:
        raise NotImplementedError

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        return tuple(map(self._at, chosen)) if isinstance(chosen, range) else self._at(chosen)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and same_names(self, other)

    def __repr__(self) -> str:
        return f"({preview(self)})"


class ArrayNames(LazyNames):
    """Integers or strings held in an array, which it owns."""

    values: Array

    def __init__(self, values: Array) -> None:
        self._set(values=values)

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Any]:
        yield from self.values.tolist()

    def _at(self, position: int) -> Any:
        return self.values.item(position)


class PrefixedNames(LazyNames):
    """The pairs `(label, name)`, for each label in turn and each name of its part."""

    labels: Names
    parts: tuple[Names, ...]
    starts: tuple[int, ...]

    def __init__(self, labels: Names, parts: Sequence[Names]) -> None:
        starts = tuple(accumulate(map(len, parts), initial=0))
        self._set(labels=tuple(labels), parts=tuple(parts), starts=starts)

    def __len__(self) -> int:
        return self.starts[-1]

    def __iter__(self) -> Iterator[Any]:
        for label, part in zip(self.labels, self.parts, strict=True):
            yield from zip(repeat(label), part)

    def _at(self, position: int) -> Any:
        part = bisect_right(self.starts, position) - 1
        return self.labels[part], self.parts[part][position - self.starts[part]]


class Lookup(Frozen):
    """Finds the position of a name. The table is built on first use."""

    names: Names
    kind: str

    def __init__(self, names: Names, kind: str) -> None:
        self._set(names=names, kind=kind)

    def __reduce__(self) -> tuple[Any, ...]:
        return Lookup, (self.names, self.kind)

    @cached_property
    def _table(self) -> dict[Hashable, int]:
        return {name: position for position, name in enumerate(self.names)}

    def position(self, name: Any) -> int:
        """Where `name` stands; an unknown one is an error that offers near matches."""
        try:
            if isinstance(self.names, range) and isinstance(name, int | np.integer):
                return self.names.index(int(name))
            return self._table[name]
        except (KeyError, TypeError, ValueError):
            known = {str(known): known for known in islice(self.names, _MOST_COMPARED)}
            near = [known[text] for text in difflib.get_close_matches(str(name), known)]
            hint = f"Did you mean {' or '.join(map(repr, near))}?" if near else ""
            raise InvalidInputError(
                f"No {self.kind} is named {name!r}. "
                + (hint or f"The names are {preview(self.names)}.")
            ) from None

    def check_order(self, labels: Any) -> None:
        """Refuse a pandas index that holds these names in another order."""
        given = labels.tolist()
        if not same_names(given, self.names) and set(given) == set(self.names):
            raise InvalidInputError(
                f"The Series has its labels in the order {preview(given)}, but the weights are "
                f"in the order {preview(self.names)}. Reorder it with .loc[list(names)], or "
                "use .to_numpy() to go by position."
            )


class ByName:
    """The `.loc` of something that is indexed by position. A tuple is one name."""

    __iter__ = None  # or Python would iterate by looking up 0, 1, 2, ...

    def __init__(self, owner: Any, lookup: Lookup) -> None:
        self._owner, self._lookup = owner, lookup

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str | bytes | tuple | frozenset) or not np.iterable(key):
            return self._owner[self._lookup.position(key)]
        names = list(key)
        if names and all(isinstance(name, bool | np.bool_) for name in names):
            return self._owner[np.array(names)]  # a mask, not the names 0 and 1
        return self._owner[[self._lookup.position(name) for name in names]]


def preview(names: Names, most: int = 6) -> str:
    """The first few names, for a message."""
    shown = ", ".join(repr(names[i]) for i in range(min(most, len(names))))
    return shown + (f", ... {len(names) - most:,} more" if len(names) > most else "")


def same_names(first: Names, second: Names) -> bool:
    if isinstance(first, range) and isinstance(second, range):
        return first == second
    return first is second or (len(first) == len(second) and list(first) == list(second))


def as_names(value: Any, length: int, kind: str) -> Names:
    """A checked copy of `length` distinct names; `kind` is what they name, in the plural."""
    if isinstance(value, str | bytes | set | frozenset) or not np.iterable(value):
        raise InvalidInputError(f"The names of the {kind} must be a sequence, not {value!r}.")
    names = _copy(value)
    if len(names) != length:
        raise InvalidInputError(f"There are {length} {kind}, but {len(names)} names for them.")
    check_distinct(names, kind)
    return names


def _copy(value: Any) -> Names:
    if isinstance(value, range | LazyNames):
        return value
    if is_pandas(value, "Index") or is_pandas(value, "Series"):
        value = value.to_numpy() if value.dtype.kind in "iu" else value.tolist()
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "iuU":
        return ArrayNames(value.copy())
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return tuple(map(tuple, value.tolist()))
    return tuple(map(plain, value))


def plain(name: Any) -> Any:
    """A NumPy number or string as Python's own, which prints as the user wrote it."""
    return name.item() if isinstance(name, np.number | np.str_ | np.bool_) else name


def check_distinct(names: Names, kind: str) -> None:
    if isinstance(names, range):
        return
    if isinstance(names, ArrayNames):
        ordered = np.sort(names.values)
        if (ordered[1:] != ordered[:-1]).all():
            return
    try:
        if len(set(names)) == len(names):
            return
    except TypeError as error:
        raise InvalidInputError(
            f"The names of the {kind} must be hashable, such as strings or tuples ({error})."
        ) from None
    seen: dict[Hashable, int] = {}
    for position, name in enumerate(names):
        if seen.setdefault(name, position) != position:
            raise InvalidInputError(
                f"The {kind} at positions {seen[name]} and {position} are both named {name!r}. "
                "Give each a name of its own."
            )


def axis_names(axis: Any) -> Names | None:
    """The labels on an axis of a DataFrame, unless they repeat or only count from 0."""
    if not axis.is_unique:
        return None
    if axis.dtype.kind in "iu" and np.array_equal(axis, np.arange(len(axis))):
        return None
    return _copy(axis)


def take_names(names: Names, chosen: Array) -> Names:
    if isinstance(names, range):
        return ArrayNames(names.start + names.step * chosen)
    if isinstance(names, ArrayNames):
        return ArrayNames(names.values[chosen])
    return tuple(names[position] for position in chosen.tolist())


def fill_names(names: list[Any]) -> Names | None:
    """Name each `None` by its position, or by the next integer that is free."""
    if all(name is None for name in names):
        return None
    taken, number = set(names), 0
    filled = list(names)
    for position, name in enumerate(names):
        if name is None:
            number = max(number, position)
            while number in taken:
                number += 1
            filled[position] = number
            taken.add(number)
    check_distinct(filled, "experiments")
    return tuple(filled)


def positions(index: Any, length: int, kind: str) -> int | Array:
    """What an integer, a slice, a list of positions or a mask selects; an `int` for the first."""
    if isinstance(index, slice):
        try:
            return np.arange(*index.indices(length))
        except (TypeError, ValueError):
            raise _not_positions(index, kind) from None
    try:
        chosen = np.asarray(None if isinstance(index, tuple) else index)
    except ValueError:
        raise _not_positions(index, kind) from None
    if chosen.dtype.kind == "b" and chosen.ndim == 1:
        if len(chosen) != length:
            raise InvalidInputError(f"The mask has length {len(chosen)}, for {length} {kind}.")
        return np.flatnonzero(chosen)
    if chosen.ndim > 1 or (chosen.size and chosen.dtype.kind not in "iu"):
        raise _not_positions(index, kind)
    outside = (chosen < -length) | (chosen >= length)
    if outside.any():
        raise PositionError(f"Position {chosen[outside][0]} is outside the {length} {kind}.")
    chosen = chosen.astype(np.int64) % max(length, 1)
    return chosen if chosen.ndim else int(chosen)


class PositionError(InvalidInputError, IndexError):
    """A position out of range, which Python expects to be an `IndexError`."""


def _not_positions(index: Any, kind: str) -> InvalidInputError:
    return InvalidInputError(
        f"Select {kind} by a position, a slice, a list of positions or a mask, not by {index!r}. "
        "To select by name, use .loc[...]."
    )
