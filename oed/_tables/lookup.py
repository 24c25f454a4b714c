"""Finding the position of a name."""

import difflib
from collections.abc import Hashable
from itertools import islice
from typing import Any

import numpy as np

from .._cached import cached_property
from .._errors import InvalidInputError
from .._frozen import Frozen
from .._stored import stored
from .._types import Array
from .names import Names, TakenNames, preview

_MOST_COMPARED = 5000  # names searched for a near match


@stored("lookup", "names kind whole")
class Lookup(Frozen):
    """Finds the position of a name. The table is built on first use.

    Attributes:
        kind: What the names name, for messages.
        whole: For a selection, the lookup of all that it was selected from.
    """

    names: Names
    kind: str
    whole: "Lookup | None"

    def __init__(self, names: Names, kind: str, whole: "Lookup | None" = None) -> None:
        self._set(names=names, kind=kind, whole=whole)

    def take(self, chosen: Array) -> "Lookup":
        return Lookup(TakenNames(self.names, chosen), self.kind, self.whole or self)

    @cached_property
    def places(self) -> dict[Hashable, int]:
        return {name: position for position, name in enumerate(self.names)}

    def position(self, name: Any) -> int:
        """Where `name` stands; an unknown one is an error that offers near matches."""
        try:
            if isinstance(self.names, range) and isinstance(name, int | np.integer):
                return self.names.index(int(name))
            return self.places[name]
        except (KeyError, TypeError, ValueError):
            known = {str(known): known for known in islice(self.names, _MOST_COMPARED)}
            near = [known[text] for text in difflib.get_close_matches(str(name), known)]
            hint = f"Did you mean {' or '.join(map(repr, near))}?" if near else ""
            raise InvalidInputError(
                f"No {self.kind} is named {name!r}. "
                + (hint or f"The names are {preview(self.names)}.")
            ) from None
