"""What to call a candidate in a table or a picture."""

from collections.abc import Hashable
from typing import Any

from .experiments import Experiments, Source
from .periods import periods_of


def source_of(candidates: Experiments) -> Source:
    """Their source, or in a time model that of the first period."""
    first = (periods_of(candidates) or [candidates])[0]
    return first.source or Source()


def kind(candidates: Experiments) -> str:
    """What a candidate is, such as "link", "node" or "experiment"."""
    return source_of(candidates).noun


def period_labels(candidates: Experiments) -> list[Any]:
    """Each period's own label, or else its number."""
    labels = [source_of(period).period_label for period in periods_of(candidates)]
    return list(range(len(labels))) if None in labels else labels


def is_link(name: Hashable, kind: str) -> bool:
    return kind == "link" and isinstance(name, tuple) and len(name) == 2


def spelled(name: Any, kind: str, arrow: str = "→") -> str:
    """A name as text, with a link as `A → B`."""
    return f"{name[0]} {arrow} {name[1]}" if is_link(name, kind) else str(name)


def label(candidates: Experiments, position: int) -> str:
    """A candidate's name as text, with its period if it has one."""
    name, source = candidates.names[position], source_of(candidates)
    when = f"{period_labels(candidates)[name[0]]}: " if periods_of(candidates) else ""
    site, sensor = source.split(name[1] if when else name)
    return when + spelled(site, source.noun) + ("" if sensor is None else f" ({sensor})")
