"""The files that `oed network` and `oed flows` both read."""

from argparse import Namespace
from pathlib import Path
from typing import Any, TypeAlias

from .._readers.headings import Headings
from .._readers.names import Pair
from .._tables.display import counted
from ..network import Network, read_network, read_uncertainty
from .arguments import refuse

RelativeErrors: TypeAlias = dict[Pair, float] | float | None  # of each flow, of all, or of none


class NetworkFiles:
    """Reads them as the options say.

    Attributes:
        headings: The user's own, each of which some table must have.
        options: The keywords that every reader takes.
    """

    def __init__(self, args: Namespace) -> None:
        if args.routing == "equilibrium":
            reason = "does not go with --routing equilibrium, which needs travel times"
            refuse(args, ["hops"], reason)
        self._args = args
        self.headings = Headings(dict(args.column or ()))
        self.options = {"encoding": args.encoding, "sheet": args.sheet, "columns": self.headings}

    def network(self) -> Network:
        args = self._args
        zones: dict[str, Any] = {"no_through": args.zones} if args.zones else {}
        return read_network(
            args.file,
            _one_or_all(args.demands),
            weight=None if args.hops else args.weight or ...,
            directed=args.directed if args.directed or args.undirected else None,
            positions=args.positions,
            decimal=args.decimal,
            matrix=_one_or_all(args.matrix),
            lookup=args.lookup,
            routing=args.routing or "ecmp" if args.routes is None else Path(args.routes),
            access_links=args.access_links,
            **self.options,
            **zones,
        )

    def relative_errors(self, network: Network) -> RelativeErrors:
        """How well the flows are known beforehand, by --known-to and --known-to-file."""
        path, decimal = self._args.known_to_file, self._args.decimal
        usual: float | None = self._args.known_to
        if path is None:
            return usual
        return read_uncertainty(path, network, usual, decimal=decimal, **self.options)


def network_sizes(network: Network) -> list[str]:
    """Count its nodes, links, flows and zones, for the line that says what was read."""
    sizes = {"node": network.nodes, "link": network.links, "flow": network.pairs}
    read = [counted(len(items), noun) for noun, items in sizes.items()]
    if network.zones:
        connectors = counted(len(network.connectors), "connector")
        read.append(f"{counted(len(network.zones), 'zone')} with {connectors}")
    return read


def _one_or_all(names: list[str] | None) -> str | list[str] | None:
    """A list would stand for periods, even a list of one."""
    return names[0] if names and len(names) == 1 else names
