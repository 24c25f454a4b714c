"""Reads the tables about a network: sites, targets, uncertainties, counts and samples."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Literal

from .._errors import InvalidInputError
from .._readers.headings import Headings, using
from .._readers.raw import PathLike
from .._readers.text import read_text
from .._scalars import as_positive, check_choice
from .._stored import unwrap, wrap
from ._counts import Counts
from ._demands import mean_volumes
from ._network import Network
from ._noise import PacketSampling, RelativeError
from ._readings import Readings
from ._sites import Sites
from ._source import PLACES
from ._topology import Pair, Topology, edge_id

if TYPE_CHECKING:
    from .._readers.names import Names


def read_sites(
    path: PathLike,
    network: Network,
    *,
    at: str = "links",
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str | None] | None = None,
) -> Sites:
    """Read a table of sites, with the optional columns `status`, `cost`, `site_id` and `kind`.

    A link is named by `source` and `target`, or by `link_id`; with `at="nodes"`, a node is named
    by `node`. If some row is eligible, no site outside the file is; otherwise they all are.
    A row with a kind is about `(site, kind)`. The other keywords are those of `read_network`.
    """
    from .._readers.planning import parse_sites

    check_choice("at", at, PLACES)
    with _names_in(network, columns) as names:
        return Sites(**parse_sites(read_text(path, encoding, sheet), names, at, decimal))


def read_targets(
    path: PathLike,
    network: Network,
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str | None] | None = None,
) -> list[Pair]:
    """Read the flows to estimate from the columns `origin` and `destination`; `*` is any node.

    The result is what `Network.select` takes.
    """
    from .._readers.planning import parse_targets

    with _names_in(network, columns) as names:
        return parse_targets(read_text(path, encoding, sheet), names, network.pairs)


def read_uncertainty(
    path: PathLike,
    network: Network,
    default: float | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str | None] | None = None,
) -> dict[Pair, float]:
    """Read how well each flow is known, as the relative errors that `Network.prior` takes.

    The columns are `origin`, `destination`, and either `share` or `sd`, a standard deviation in
    the volumes' unit. Pairs that are not listed get the relative error `default`.
    """
    from .._readers.planning import parse_uncertainty

    with _names_in(network, columns) as names:
        file = read_text(path, encoding, sheet)
        volumes = dict(zip(network.pairs, mean_volumes(network.volumes).tolist(), strict=True))
        shares = parse_uncertainty(file, names, volumes, decimal)
    if default is not None:
        return dict.fromkeys(network.pairs, default) | shares
    if missing := [pair for pair in network.pairs if pair not in shares]:
        raise file.error(
            f"the pair {missing[0]!r} and {len(missing) - 1:,} more are not listed. List them, "
            "or pass a default share."
        )
    return shares


def read_counts(
    path: PathLike,
    network: Network,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str | None] | None = None,
) -> Counts:
    """Read counts by link, as `Network.estimate` takes them. An empty cell is a gap.

    A link is named by `source` and `target`, or by `link_id`. The table has a column `count`, and
    perhaps `time`; or a column for each period; or a row for each period and a column for each
    link. The keywords are those of `read_network`.

    Raises:
        InvalidInputError: A link is unknown, or a count is negative or repeated. The message
            names the line.
    """
    from .._readers.counts import parse_counts

    with _names_in(network, columns) as names:
        known = {period for period in network.periods if isinstance(period, str)}
        counts, periods = parse_counts(read_text(path, encoding, sheet), names, known, decimal)
    by_link = {link: row if periods else float(row[0]) for link, row in counts.items()}
    return Counts(by_link, periods)


def read_samples(
    path: PathLike,
    network: Network,
    *,
    noise: PacketSampling | RelativeError | None = None,
    packets_per_unit: float | None = None,
    unlisted: Literal["zero", "gap"] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str | None] | None = None,
) -> Readings:
    """Read what monitors have read of each flow or destination, for `Network.estimate`.

    A row names its monitor by `source` and `target`, `link_id` or `node`, and its traffic by
    `origin`, `destination` or both. It has a `volume`, or the number of sampled `packets`, and
    perhaps a `time`. Its `rate`, `one_in`, `share` or `sd` says how precise it is.

    Args:
        path: The table.
        network: The network.
        noise: The precision of the rows that state none.
        packets_per_unit: As for `PacketSampling`, where the file has no such column.
        unlisted: What traffic reads that passes a sampling monitor but has no row: `"zero"`, as
            in a collector's export, or `"gap"`. By default a gap, with a warning in doubt.
        encoding: As for `read_network`.
        decimal: As for `read_network`.
        sheet: As for `read_network`.
        columns: As for `read_network`.
    """
    from .._readers.samples import parse_samples
    from ._samples import readings_of

    if not isinstance(noise, PacketSampling | RelativeError | None):
        raise InvalidInputError(
            f"noise must be PacketSampling(rate) or RelativeError(share), not {noise!r}."
        )
    if packets_per_unit is not None:
        as_positive(packets_per_unit, "packets_per_unit must be a positive number")
    if unlisted is not None:
        check_choice("unlisted", unlisted, ("zero", "gap"))
    with _names_in(network, columns) as names:
        samples = parse_samples(read_text(path, encoding, sheet), names, decimal)
    table = readings_of(samples, unwrap(network), noise, packets_per_unit, unlisted)
    return wrap(Readings, table)


def names_of(topology: Topology, links: Sequence[Pair], headings: Headings) -> "Names":
    from .._readers.names import Names

    each = zip(links, topology.edges, strict=False)  # access links have no edge
    ids = ((edge_id(edge), link) for link, edges in each for edge in edges)
    return Names(topology.nodes, links, ids, headings)


@contextmanager
def _names_in(network: Network, columns: Mapping[str, str | None] | None) -> Iterator["Names"]:
    """Yields how a table with these headings names the network's nodes and links."""
    if not isinstance(network, Network):
        raise InvalidInputError(
            f"Expected a Network after the file's path, not a {type(network).__name__}."
        )
    with using(columns) as headings:
        yield names_of(unwrap(network).topology, network.links, headings)
