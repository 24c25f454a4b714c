"""Demands as TNTP and as OMX."""

import io
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._errors import needs_extra
from .._readers.contents import check_volume_count
from .._readers.messages import file_error, shown
from .._readers.omx import NODES, PERIOD, PERIOD_NUMBER
from .._types import Array

_ON_A_LINE = 5  # entries, as in the published files


class Trips(NamedTuple):
    """The volumes between some nodes.

    Attributes:
        zones: The nodes' names, in the order to write.
        origins: For each pair, a position in `zones`.
        volumes: Pairs × periods. Without periods it has one column.
    """

    zones: Sequence[str]
    origins: Array
    destinations: Array
    volumes: Array
    periods: Sequence[str]


def is_whole(name: str) -> bool:
    """Whether the name stays the same as a 64-bit number."""
    return name.isascii() and name.isdigit() and len(name) <= 18 and name == str(int(name))


def check_tntp(path: str, zones: Sequence[str], periods: int) -> None:
    if periods > 1:
        message = f"TNTP holds one period, not {periods:,}. Write a .csv or .omx file."
        raise file_error(path, message)
    if named := [zone for zone in zones if not is_whole(zone)]:
        message = (
            f"TNTP numbers its nodes, but one is {shown(named[0])}. Write a .csv or .omx file."
        )
        raise file_error(path, message)


def as_tntp(path: str, trips: Trips) -> bytes:
    check_tntp(path, trips.zones, len(trips.periods))
    zones, volumes = trips.zones, trips.volumes[:, 0]
    lines = [
        f"<NUMBER OF ZONES> {max(map(int, zones))}",
        f"<TOTAL OD FLOW> {float(volumes.sum())!r}",
        "<END OF METADATA>",
    ]
    order = np.lexsort((trips.destinations, trips.origins))
    rows = zip(
        *(a[order].tolist() for a in (trips.origins, trips.destinations, volumes)), strict=True
    )
    for origin, own in groupby(rows, key=lambda row: row[0]):
        entries = [f"{zones[destination]:>5} : {volume!r};" for _, destination, volume in own]
        lines += ["", f"Origin {zones[origin]}"]
        lines += [" ".join(entries[i : i + _ON_A_LINE]) for i in range(0, len(entries), _ON_A_LINE)]
    return "\n".join([*lines, ""]).encode()


def check_omx(path: str, zones: Sequence[str], periods: int) -> None:
    with needs_extra("omx", f"Writing {path}"):
        import h5py  # noqa: F401
    check_volume_count(path, len(zones) ** 2, periods or 1)


def as_omx(path: str, trips: Trips) -> bytes:
    """Version 0.2 of the format, with a matrix for each period."""
    check_omx(path, trips.zones, len(trips.periods))
    import h5py

    size, content = len(trips.zones), io.BytesIO()
    with h5py.File(content, "w") as root:
        root.attrs["OMX_VERSION"] = np.bytes_("0.2")
        root.attrs["SHAPE"] = np.array([size, size], np.int32)
        root.create_group("lookup").create_dataset(NODES, data=_lookup(trips.zones))
        data = root.create_group("data")
        for number, name in enumerate(_matrix_names(trips.periods)):
            cells = np.zeros((size, size))
            cells[trips.origins, trips.destinations] = trips.volumes[:, number]
            matrix = data.create_dataset(name, data=cells, compression="gzip", compression_opts=1)
            if trips.periods:
                matrix.attrs[PERIOD] = np.bytes_(trips.periods[number].encode())
                matrix.attrs[PERIOD_NUMBER] = number
    return content.getvalue()


def _lookup(zones: Sequence[str]) -> Array:
    if not all(map(is_whole, zones)):
        return np.array([zone.encode() for zone in zones])
    numbers = np.array(list(map(int, zones)), np.int64)
    return numbers.astype(np.int32) if numbers.max() < 2**31 else numbers


def _matrix_names(periods: Sequence[str]) -> list[str]:
    """The periods' labels, as far as HDF5 allows them: a slash would start a group."""
    names = [period.replace("/", "-") for period in periods]
    if len(set(names) - {"", "."}) < len(names):
        return [f"period {number}" for number in range(len(names))]
    return names or ["volume"]
