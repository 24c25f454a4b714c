"""What to call a candidate in a table or a picture."""

from collections.abc import Hashable
from typing import Any

from .candidates import Candidates
from .effort import periods_of


def monitors(candidates: Candidates) -> Any:
    """The `MonitorSource` of a network's monitors, or of their first period; else None."""
    source = (periods_of(candidates) or [candidates])[0]._source
    return source if hasattr(source, "network") else None


def kind(candidates: Candidates) -> str:
    """What a candidate is: "link", "node" or "experiment"."""
    source = monitors(candidates)
    return "experiment" if source is None else str(source.at).removesuffix("s")


def period_labels(candidates: Candidates) -> list[Any]:
    """Each period's label in its network, or else its number."""
    sources = [monitors(period) for period in periods_of(candidates)]
    if any(source is None or source.period is None for source in sources):
        return list(range(len(sources)))
    return [source.network.periods[source.period] for source in sources]


def is_link(name: Hashable, kind: str) -> bool:
    return kind == "link" and isinstance(name, tuple) and len(name) == 2


def spelled(name: Any, kind: str, arrow: str = "→") -> str:
    """A name as text, with a link as `A → B`."""
    return f"{name[0]} {arrow} {name[1]}" if is_link(name, kind) else str(name)


def label(candidates: Candidates, position: int) -> str:
    """A candidate's name as text, with its period if it has one."""
    name = candidates.names[position]
    if not periods_of(candidates):
        return spelled(name, kind(candidates))
    return f"{period_labels(candidates)[name[0]]}: {spelled(name[1], kind(candidates))}"
