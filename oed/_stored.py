"""What pickles hold: public objects, whose state is plain data with the number of its format.

Private classes are *records*. A pickle holds each as a dict under a tag, and never by its class, so
that it can move or change. When the stored fields of anything change, raise `FORMAT` and convert
the older state in `oed._legacy`.
"""

import importlib
import pickle
import sys
from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple, Self, TypeVar
from weakref import WeakValueDictionary

from ._frozen import Frozen, assembled, changed

FORMAT = 3
_TAG = "oed record"

R = TypeVar("R")
C = TypeVar("C", bound=type)
F = TypeVar("F", bound="Facade[Any]")
State = dict[str, Any]


class _Schema(NamedTuple):
    tag: str
    attributes: tuple[str, ...]
    collections: tuple[str, ...]


_schemas: dict[type, _Schema] = {}
_classes: dict[str, type] = {}
_facade_classes: dict[type, type["Facade[Any]"]] = {}
_facades: WeakValueDictionary[int, "Facade[Any]"] = WeakValueDictionary()  # by id of the record


def stored(tag: str, attributes: str = "", *, collections: str = "") -> Callable[[C], C]:
    """Declare what pickles keep of a class. All else must follow from that.

    A record that is no set of attributes has the methods `to_state` and `from_state` instead.

    Args:
        attributes: Names, with spaces between. A leading underscore is left out of the pickle.
        collections: Further ones that hold records in tuples or in the values of a dict.
    """

    def register(cls: C) -> C:
        _schemas[cls] = _Schema(tag, tuple(attributes.split()), tuple(collections.split()))
        _classes[tag] = cls
        return cls

    return register


class Stored(Frozen):
    """Base of the public classes that are `stored`."""

    def __getstate__(self) -> State:
        return {"format": FORMAT, **_state_of(self)}

    def __setstate__(self, state: State) -> None:
        if is_current(self, state):
            self._set(**_restored(type(self), state))


class Facade(Stored, Generic[R]):
    """A public class in front of a record, which the library's own code works with instead.

    That keeps the public names few, and lets no object reach into another.
    """

    _record: R

    def __init_subclass__(cls, shows: type | None = None) -> None:
        super().__init_subclass__()
        if shows is not None:
            _facade_classes[shows] = cls

    def _show(self, record: R) -> None:
        attach(self, record)

    def __getstate__(self) -> State:
        return {"format": FORMAT, **to_plain(self._record, as_public=False)}

    def __setstate__(self, state: State) -> None:
        if is_current(self, state):
            self._show(from_plain(state))

    def __copy__(self) -> Self:
        return wrap(type(self), changed(self._record))

    def __deepcopy__(self, memo: object) -> Self:
        return self.__copy__()  # nothing in it can change


def shown_by(facade: type[Facade[Any]]) -> Callable[[C], C]:
    """Declare a further kind of record that a public class can show."""

    def register(cls: C) -> C:
        _facade_classes[cls] = facade
        return cls

    return register


def wrap(cls: type[F], record: object) -> F:
    """The public object for a record: the same one, as long as anybody holds it."""
    if isinstance(known := _facades.get(id(record)), cls):
        return known
    own = _facade_classes[type(record)]
    facade = assembled(own if issubclass(own, cls) else cls, _record=record)
    _facades[id(record)] = facade
    return facade


def unwrap(facade: Facade[R]) -> R:
    """The record behind a public object."""
    return facade._record  # noqa: SLF001  (the one way in)


def attach(facade: Facade[R], record: R) -> None:
    """Give a new public object its record."""
    vars(facade)["_record"] = record
    _facades.setdefault(id(record), facade)


def forwarded() -> Any:
    """Declares an attribute of a facade that is its record's of the same name."""
    return _Forwarded()


class _Forwarded:
    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, facade: Facade[Any] | None, owner: type) -> Any:
        return self if facade is None else getattr(unwrap(facade), self._name)


def is_current(public: object, state: State) -> bool:
    """Whether a state has today's format. An older one is converted and set here."""
    version = state.get("format", 0)
    if version > FORMAT:
        raise pickle.UnpicklingError(
            f"This {type(public).__name__} was stored by a later version of oed, in format "
            f"{version}. This one reads up to format {FORMAT}. Upgrade oed."
        )
    if version < FORMAT:
        importlib.import_module("oed._legacy").upgrade(public, state)
    return bool(version == FORMAT)


def is_record(value: object) -> bool:
    return type(value) in _schemas and not isinstance(value, Stored)


def to_plain(value: Any, *, as_public: bool = True) -> Any:
    """A record as a dict, or as its public object if it has one; anything else as it is."""
    if not is_record(value):
        return value
    if as_public and type(value) in _facade_classes:
        return wrap(Facade, value)  # which a pickle stores once, however many refer to it
    state = value.to_state() if hasattr(value, "to_state") else _state_of(value)
    return {_TAG: _schemas[type(value)].tag, **state}


def from_plain(value: Any, *, keep_public: bool = False) -> Any:
    """The inverse of `to_plain`."""
    if isinstance(value, Facade):
        return value if keep_public else unwrap(value)
    if not (type(value) is dict and _TAG in value):
        return value
    cls = _classes[value[_TAG]]
    if hasattr(cls, "from_state"):
        return cls.from_state(value)
    attributes = _restored(cls, value)
    return cls(**attributes) if issubclass(cls, tuple) else assembled(cls, **attributes)


def attributes_of(cls: type) -> tuple[str, ...]:
    """Those that pickles keep; none for a class that is not `stored`."""
    if not issubclass(cls, Stored):
        return ()
    return _schema_of(cls).attributes + _schema_of(cls).collections


def _schema_of(cls: type) -> _Schema:
    return next(_schemas[base] for base in cls.__mro__ if base in _schemas)


def _state_of(value: object) -> State:
    _, attributes, collections = _schema_of(type(value))
    state = {name: to_plain(getattr(value, name)) for name in attributes}
    state |= {name: _each(to_plain, getattr(value, name)) for name in collections}
    return {name.lstrip("_"): part for name, part in state.items()}


def _restored(cls: type, state: State) -> State:
    _, attributes, collections = _schema_of(cls)

    def restored(value: object) -> object:
        return from_plain(value, keep_public=issubclass(cls, Stored))

    found = {name: restored(state[name.lstrip("_")]) for name in attributes}
    return found | {name: _each(restored, state[name.lstrip("_")]) for name in collections}


def _each(convert: Callable[[Any], Any], value: Any) -> Any:
    if type(value) is tuple:
        return tuple(_each(convert, part) for part in value)
    if type(value) is dict and _TAG not in value:
        return {name: _each(convert, part) for name, part in value.items()}
    return convert(value)


def publish(package: str, names: Iterable[str]) -> None:
    """Make a package the `__module__` of what it exports, so that pickles name it there."""
    for name in names:
        exported = getattr(sys.modules[package], name)
        if "._" in getattr(exported, "__module__", "") and hasattr(exported, "__qualname__"):
            exported.__module__ = package
