"""Where stations stand already, where new ones may go, and what they cost."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .._checks import is_by_name
from .._errors import InvalidInputError
from .._tables.names import plain
from ._topology import is_finite


@dataclass(frozen=True, kw_only=True, repr=False)
class Sites:
    """The sites of a network, named like its monitors: a link is `(u, v)`, a node is itself.

    With several kinds of station, `(site, kind)` names one kind there, and a site alone all.

    Args:
        eligible: Where a new station may go. By default, anywhere.
        existing: Where a station stands already. It stays, and costs nothing.
        forbidden: Where none may go.
        costs: What a new station costs at each site, on top of its `Sensor`'s cost. A cost for
            `(site, kind)` is the whole price.
        ids: What to call some sites in reports, in place of their link's id.
    """

    eligible: Iterable[Hashable] | None = None
    existing: Iterable[Hashable] = ()
    forbidden: Iterable[Hashable] = ()
    costs: Mapping[Any, float] = field(default_factory=dict)
    ids: Mapping[Any, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        vars(self).update(
            eligible=None if self.eligible is None else _distinct(self.eligible, "eligible"),
            existing=_distinct(self.existing, "existing"),
            forbidden=_distinct(self.forbidden, "forbidden"),
            costs=_by_site(self.costs, "costs"),
            ids=_by_site(self.ids, "ids"),
        )
        forbidden = set(self.forbidden)
        if both := [site for site in self.existing if site in forbidden]:
            raise InvalidInputError(f"The site {both[0]!r} is both existing and forbidden.")
        for site, cost in self.costs.items():
            if not is_finite(cost) or cost < 0:
                raise InvalidInputError(
                    f"The site {site!r} costs {cost!r}. A cost is a finite number, zero or more."
                )

    def __repr__(self) -> str:
        return f"<Sites: {self}>"

    def __str__(self) -> str:
        groups = {"eligible": self.eligible, "existing": self.existing, "forbidden": self.forbidden}
        sizes = [f"{len(list(group)):,} {name}" for name, group in groups.items() if group]
        return ", ".join(sizes) or "none listed"


def _by_site(values: Mapping[Any, Any], what: str) -> dict[Hashable, Any]:
    if not is_by_name(values):
        raise InvalidInputError(f"{what} must be a mapping by site, not {values!r}.")
    return {site: plain(value) for site, value in values.items()}


def _distinct(sites: Any, what: str) -> tuple[Hashable, ...]:
    try:
        if not isinstance(sites, str):
            return tuple(dict.fromkeys(sites))
    except TypeError:
        pass
    raise InvalidInputError(f"{what} must be a list of links (u, v) or of nodes, not {sites!r}.")
