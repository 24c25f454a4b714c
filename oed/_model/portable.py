"""Keeping a user's functions in objects that must pickle."""

import pickle
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, Self

_PACKING = ContextVar("packing", default=False)


class Portable(dict[str, Any]):
    """A dict that always pickles and loads: a value that does not, such as a lambda, is `None`."""

    def __reduce__(self) -> tuple[Any, ...]:
        # A method of an object that holds the candidates would lead back here without end.
        if _PACKING.get():
            raise pickle.PicklingError("The value refers to candidates.")
        packed, token = dict.fromkeys(self, b""), _PACKING.set(True)
        try:
            for name, value in self.items():
                with suppress(Exception):  # a user's object may raise anything
                    packed[name] = pickle.dumps(value)
        finally:
            _PACKING.reset(token)
        return _unpack, (packed,)

    def __deepcopy__(self, memo: Any) -> Self:
        return self


def _unpack(packed: dict[str, bytes]) -> Portable:
    values = Portable(dict.fromkeys(packed))
    for name, data in packed.items():
        with suppress(Exception):
            values[name] = pickle.loads(data)
    return values
