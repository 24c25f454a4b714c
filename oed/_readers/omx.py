"""Demands from OMX, the Open Matrix format: HDF5 with the groups `data` and `lookup`."""

import io
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._errors import InvalidInputError, needs_extra
from .._types import Array
from .contents import Demands, check_volume_count
from .messages import file_error, listed, shown, warn
from .raw import RawFile, check_size
from .text import tidy

_GAP_ATTRIBUTES = ("na", "_fillvalue", "missing_value")  # OMX's own name, and netCDF's
# What marks a file that `Flows.write` wrote: a lookup of nodes, and two attributes of a matrix.
NODES, PERIOD, PERIOD_NUMBER = "node", "period", "period_number"


def parse_omx(
    file: RawFile, nodes: Collection[str], matrix: str | Sequence[str] | None, lookup: str | None
) -> Demands:
    """Read one matrix, or a list of them as periods. `lookup` names the list of zones."""
    with needs_extra("omx", f"Reading {file.path}"):
        import h5py

    def arrays(root: Any, name: str) -> dict[str, Any]:
        """A group's arrays, without those that stand for other files."""
        if not isinstance(root.get(name, getlink=True), h5py.HardLink):
            return {}
        group = root[name]
        own = {k: group[k] for k in group if isinstance(group.get(k, getlink=True), h5py.HardLink)}
        found = {key: a for key, a in own.items() if isinstance(a, h5py.Dataset)}
        return {key: a for key, a in found.items() if not (a.external or a.is_virtual)}

    matrix = file.part or matrix
    try:
        with h5py.File(io.BytesIO(file.content), "r") as root:
            chosen = _choose(file.path, arrays(root, "data"), matrix)
            size = _size(file.path, chosen)
            lookups = arrays(root, "lookup")
            zones = _zones(file.path, lookups, size, nodes, lookup)
            periods = _periods(chosen, matrix)
            layers = [_volumes(file.path, name, array, zones) for name, array in chosen.items()]
    except InvalidInputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise file_error(file.path, f"not valid OMX: {str(error)[:200]}.") from None
    volumes = layers[0] if periods is None else np.dstack(layers)
    demands = Demands.of_matrix(file.path, zones, zones, volumes, periods=periods)
    demands.between_zones = (list(lookups) if lookup is None else [lookup]) != [NODES]
    return demands


def _periods(chosen: dict[str, Any], matrix: str | Sequence[str] | None) -> list[str] | None:
    """The labels, if the matrices were asked for as a list or say that they are periods."""
    if matrix is not None:
        return None if isinstance(matrix, str) else list(chosen)
    if not _are_periods(chosen):
        return None
    labels = (array.attrs[PERIOD] for array in chosen.values())
    return [label.decode() if isinstance(label, bytes) else str(label) for label in labels]


def _are_periods(found: dict[str, Any]) -> bool:
    return all(PERIOD in array.attrs and PERIOD_NUMBER in array.attrs for array in found.values())


def _choose(path: str, found: dict[str, Any], matrix: str | Sequence[str] | None) -> dict[str, Any]:
    if not found:
        raise file_error(path, "the file is HDF5, but not OMX: it holds no matrix under /data.")
    if matrix is None:
        if _are_periods(found):
            return dict(sorted(found.items(), key=lambda item: int(item[1].attrs[PERIOD_NUMBER])))
        if len(found) == 1:
            return found
        message = f"the file has the matrices {listed(found)}. Pass matrix={next(iter(found))!r}."
        raise file_error(path, message)
    names = [matrix] if isinstance(matrix, str) else list(matrix)
    if not names or len(set(names)) < len(names):
        raise file_error(path, f"expected the names of different matrices, not {names!r}.")
    for name in names:
        if name not in found:
            raise file_error(path, f"there is no matrix {name!r}; the file has {listed(found)}.")
    return {name: found[name] for name in names}


def _size(path: str, chosen: dict[str, Any]) -> int:
    size = int(max(next(iter(chosen.values())).shape or [0]))
    for name, array in chosen.items():
        if array.shape != (size, size) or array.dtype.kind not in "iuf":
            raise file_error(
                path,
                f"the matrix {shown(name)} has shape {array.shape} and type {array.dtype}. "
                "Demands need numbers, with a row and a column for each zone.",
            )
        _check_unpacked(path, array)
    check_volume_count(path, size**2, len(chosen))
    return size


def _check_unpacked(path: str, array: Any) -> None:
    """HDF5 unpacks whole chunks, which may be larger than the array."""
    chunk = float(np.prod(array.chunks or 0, dtype=float)) * array.dtype.itemsize
    check_size(path, max(array.nbytes, int(chunk)), "unpacked matrix")


def _zones(
    path: str, found: dict[str, Any], size: int, nodes: Collection[str], lookup: str | None
) -> list[str]:
    """The name of each row and column."""
    if not found and lookup is None:
        message = f"the file has no lookup of zones, so they are read as the nodes 1 to {size}."
        warn(file_error(path, message))
        return [str(zone) for zone in range(1, size + 1)]
    lists = {name: _names(path, array) for name, array in found.items() if array.shape == (size,)}
    lists = {name: zones for name, zones in lists.items() if len(set(zones)) == size}
    if lookup is None:
        fitting = {n: zones for n, zones in lists.items() if all(z in nodes for z in zones)}
        distinct = set(map(tuple, (fitting or lists).values()))
        if len(distinct) == 1:
            return list(distinct.pop())
    elif lookup in lists:
        return lists[lookup]
    advice = f"Pass lookup={next(iter(lists))!r}, or another" if lists else "Add one"
    raise file_error(
        path,
        f"expected one lookup with a different name for each of the {size:,} zones, but the "
        f"file has {listed(found) or 'none'}. {advice} that names the network's nodes.",
    )


def _names(path: str, array: Any) -> list[str]:
    _check_unpacked(path, array)
    if array.dtype.kind in "iuf":
        return [str(value).removesuffix(".0") for value in array[()].tolist()]
    values = array[()].tolist()
    words = (v.decode("utf-8", "replace") if isinstance(v, bytes) else str(v) for v in values)
    return [tidy(word).strip() for word in words]


def _volumes(path: str, name: str, array: Any, zones: list[str]) -> Array:
    volumes: Array = array[()]
    for mark in _declared_gaps(path, name, array):
        volumes[_equal(volumes, mark)] = 0
    # HDF5 gives the fill value to the cells that were never written.
    fill = array.fillvalue
    unwritten = np.count_nonzero(_equal(volumes, fill)) if fill else 0
    if unwritten:
        volumes[_equal(volumes, fill)] = 0
    if unwritten and 0 < fill < np.inf:  # it could be meant as a volume
        message = (
            f"the matrix {shown(name)} has its fill value, {fill:g}, in {unwritten:,} of its "
            "cells. They are read as gaps, without traffic."
        )
        warn(file_error(path, message))
    wrong = np.argwhere(~(np.isfinite(volumes) & (volumes >= 0)))
    if wrong.size:
        i, j = wrong[0]
        raise file_error(
            path,
            f"the matrix {shown(name)} has {volumes[i, j]:g} for {(zones[i], zones[j])!r}. "
            "A volume must be a finite number, zero or more.",
        )
    return volumes.astype(np.float64)


def _declared_gaps(path: str, name: str, array: Any) -> list[float]:
    """The marks for a cell without a value: the matrix's own, or else those of the whole file."""
    for owner in (array, array.parent, array.file):
        keys = [key for key in owner.attrs if key.casefold() in _GAP_ATTRIBUTES]
        values = [value for key in keys for value in np.ravel(owner.attrs[key]).tolist()]
        marks = [_mark(path, name, value) for value in values]
        if marks:
            return marks
    return []


def _mark(path: str, name: str, value: object) -> float:
    """Some programs write every attribute as text."""
    if isinstance(value, int | float):
        return value
    text = value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)
    with suppress(ValueError):
        return float(text)
    if text.strip().upper() not in ("", "NA"):
        message = f"the matrix {shown(name)} marks gaps by {shown(text)}, which is no number."
        warn(file_error(path, f"{message} Every cell is read as a volume."))
    return np.nan


def _equal(volumes: Array, mark: float) -> Array:
    """Which cells hold the mark, as the matrix's own precision stores it."""
    with np.errstate(over="ignore"):
        stored = np.array(mark, volumes.dtype if volumes.dtype.kind == "f" else np.float64)
    found: Array = np.isnan(volumes) if np.isnan(stored) else volumes == stored
    return found
