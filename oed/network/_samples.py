"""From the rows of a file of samples to readings."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._readers.cells import first_repeat
from .._readers.contents import check_volume_count
from .._readers.messages import file_error, warn
from .._readers.samples import Samples
from .._tables.display import counted
from .._types import Array
from ._noise import PacketSampling, RelativeError
from ._reading_table import ANY, ReadingErrors, ReadingTable, stacked
from ._routed import RoutedNetwork


def readings_of(
    samples: Samples,
    network: RoutedNetwork,
    noise: PacketSampling | RelativeError | None,
    packets_per_unit: float | None,
    unlisted: str | None,
) -> ReadingTable:
    """The arguments are those of `read_samples`."""
    if np.isnan(samples.values).all():
        raise samples.table.error("the table holds no reading.")
    by_row = _errors(samples, noise, packets_per_unit)
    values = samples.values
    if samples.is_in_packets:
        values = values / np.where(by_row.rate > 0, by_row.rate * by_row.packets_per_unit, np.nan)
    names = _positions(samples, network)
    reading, first = _numbered(samples, names, by_row)
    check_volume_count(samples.table.path, len(first), len(samples.periods) or 1)
    site, origin, destination = names.T
    long = ReadingTable(network.links, network.nodes, site, origin, destination, values, (), by_row)
    table = long.by_period(reading, samples.period, tuple(samples.periods))
    _warn_of_unrouted(samples, table, first, network)
    if unlisted == "gap" or (unlisted is None and (table.values == 0).any()):
        return table
    is_listed = np.zeros(table.values.shape, bool)
    is_listed[reading, samples.period] = True
    completed = _with_zeros(table, is_listed, network)
    if unlisted == "zero":
        return completed
    if added := int(np.count_nonzero(completed.values == 0)):
        message = (
            f"the monitors lack {counted(added, 'reading')} of traffic that passes them, and none "
            "reads zero. Pass unlisted='zero' if no packet of those was sampled, or "
            "unlisted='gap' if they are unknown, as they are now taken to be."
        )
        warn(file_error(samples.table.path, message))
    return table


def _errors(
    samples: Samples, noise: PacketSampling | RelativeError | None, packets_per_unit: float | None
) -> ReadingErrors:
    """Those of each row. The file's own columns come before the options."""
    table = samples.table
    sd, share, rate = map(np.nan_to_num, (samples.sd, samples.share, samples.rate))
    is_unstated = (sd == 0) & (share == 0) & (rate == 0)
    if isinstance(noise, PacketSampling):
        rate = np.where(is_unstated, noise.rate, rate)
        if packets_per_unit is None and noise.packets_per_unit != 1:  # 1 is only the default
            packets_per_unit = noise.packets_per_unit
    elif noise is not None:
        share = np.where(is_unstated, noise.share, share)
    is_read = ~np.isnan(samples.values)
    if samples.is_in_packets and (wrong := np.flatnonzero(is_read & (rate == 0))).size:
        raise table.error(
            "sampled packets need their rate. Add a column 'rate' or 'one_in', or pass "
            "noise=PacketSampling(rate).",
            int(wrong[0]),
        )
    if noise is None and (wrong := np.flatnonzero(is_read & is_unstated)).size:
        raise table.error(
            "nothing says how precise this reading is. Add a column 'rate', 'one_in', 'share' or "
            "'sd', or pass noise=PacketSampling(rate).",
            int(wrong[0]),
        )
    has_unit = samples.packets_per_unit > 0
    if packets_per_unit is None and ((rate > 0) & ~has_unit).any():
        message = (
            "the network's volumes are taken to be numbers of packets. Pass packets_per_unit=1 "
            "if they are, or else the packets in a period for one unit of volume."
        )
        warn(file_error(table.path, message))
    per_unit = np.where(has_unit, samples.packets_per_unit, packets_per_unit or 1.0)
    return ReadingErrors(sd, share, rate, per_unit)


def _positions(samples: Samples, network: RoutedNetwork) -> Array:
    """Rows × (site, origin, destination), numbered as in a `ReadingTable`."""
    link_at = {link: position for position, link in enumerate(network.links)}
    node_at = {**network.topology.index, None: ANY}
    sites = [
        len(link_at) + node_at[node] if link is None else link_at[link]
        for link, node in zip(samples.links, samples.nodes, strict=True)
    ]
    ends = ([node_at[node] for node in end] for end in (samples.origins, samples.destinations))
    return np.column_stack([sites, *ends])


def _numbered(samples: Samples, names: Array, errors: ReadingErrors) -> tuple[Array, Array]:
    """Each row's reading, numbered in the order of the file, and each reading's first row.

    A name may come twice in a period only from two meters, which differ in their errors.
    """
    cell = _codes(*names.T, samples.period)
    if repeat := first_repeat(_codes(cell, errors.sd, errors.share)):
        first, row = repeat
        raise samples.table.error(
            f"this monitor already has a reading of the same traffic on line "
            f"{samples.table.lines[first]}. Add them up, or tell them apart in a column 'time'.",
            row,
        )
    order = np.argsort(cell, kind="stable")
    meter = np.empty_like(cell)
    meter[order] = np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])
    _, first_rows, reading = np.unique(
        _codes(*names.T, meter), return_index=True, return_inverse=True
    )
    return np.argsort(np.argsort(first_rows))[reading], np.sort(first_rows)


def _codes(*columns: Array) -> Array:
    """A number for each row, which rows share only if they agree in all these columns."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        distinct, own = np.unique(column, return_inverse=True)
        codes = np.unique(codes * len(distinct) + own, return_inverse=True)[1]
    return codes


def _warn_of_unrouted(
    samples: Samples, table: ReadingTable, first: Array, network: RoutedNetwork
) -> None:
    is_unrouted = np.diff(table.rows(network).indptr) == 0
    if (stray := np.flatnonzero(is_unrouted & (table.values > 0).any(axis=1))).size:
        message = (
            f"no flow of the network makes up {table.label(int(stray[0]))}. Check its routes and "
            f"demands: {counted(len(stray), 'such reading')} cannot improve an estimate."
        )
        warn(samples.table.error(message, int(first[stray[0]])))


def _with_zeros(table: ReadingTable, is_listed: Array, network: RoutedNetwork) -> ReadingTable:
    """With a zero for all traffic that passes a sampling monitor unlisted while it reports."""
    is_sampled = table.errors.rate.any(axis=1) & ~table.is_total
    if not is_sampled.any():
        return table
    extra = _unlisted(table, np.flatnonzero(is_sampled), network)
    whole = stacked([table, extra])
    is_listed = np.concatenate([is_listed, np.zeros(extra.values.shape, bool)])

    # A monitor is a site and a way to tell its traffic apart. It has one rate in a period.
    monitor = _codes(whole.site, whole.origin == ANY, whole.destination == ANY)
    sd, share, rate, per_unit = whole.errors
    rates, units = np.zeros((2, monitor.max() + 1, rate.shape[1]))
    np.maximum.at(rates, monitor, np.where(np.isnan(whole.values), 0.0, rate))
    np.maximum.at(units, monitor, np.where(rate > 0, per_unit, 0.0))
    is_zero = ~is_listed & (rates[monitor] > 0)
    is_zero[: len(table)] &= is_sampled[:, None]
    rate = np.where(is_zero, rates[monitor], rate)
    per_unit = np.where(is_zero, units[monitor], per_unit)
    values = np.where(is_zero, 0.0, whole.values)
    return replace(whole, values=values, errors=ReadingErrors(sd, share, rate, per_unit))


def _unlisted(table: ReadingTable, sampled: Array, network: RoutedNetwork) -> ReadingTable:
    """The further readings that the monitors of these could take, as gaps."""
    names = np.column_stack([table.site, table.origin, table.destination])
    site, origin, destination = names[sampled].T
    monitor = _codes(site, origin == ANY, destination == ANY)
    one_each = sampled[np.unique(monitor, return_index=True)[1]]
    anywhere = np.full(len(one_each), ANY)
    totals = replace(table, site=table.site[one_each], origin=anywhere, destination=anywhere)
    seen = sparse.coo_array(totals.rows(network))
    site, origin, destination = names[one_each[seen.row]].T
    origin = np.where(origin == ANY, ANY, network.origins[seen.col])
    destination = np.where(destination == ANY, ANY, network.destinations[seen.col])

    both = np.concatenate([names, np.column_stack([site, origin, destination])])
    first = np.unique(_codes(*both.T), return_index=True)[1]
    site, origin, destination = both[first[first >= len(names)]].T
    shape = len(site), table.values.shape[1]
    return replace(
        table,
        site=site,
        origin=origin,
        destination=destination,
        values=np.full(shape, np.nan),
        errors=ReadingErrors.of(),
    )
