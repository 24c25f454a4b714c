"""The order of a factor's levels, when several tables each hold some of them."""

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

from ..._types import Frame


def only_order(orders: Sequence[Sequence[Any]]) -> list[Any] | None:
    """All the levels in the one order that agrees with each list; `None` if none or several do."""
    sorter: TopologicalSorter[Any] = TopologicalSorter()
    for order in orders:
        for level in order:
            sorter.add(level)
        for lower, higher in pairwise(order):
            sorter.add(higher, lower)
    try:
        sorter.prepare()
    except CycleError:
        return None
    found: list[Any] = []
    while sorter.is_active():
        lowest, *tied = sorter.get_ready()
        if tied:
            return None
        found.append(lowest)
        sorter.done(lowest)
    return found


def common_type(columns: Sequence[Any]) -> Any:
    """A categorical type for all the columns. The first is categorical, and its order holds."""
    import pandas

    lists = [list(c.cat.categories if c.dtype == "category" else c.unique()) for c in columns]
    levels = list(dict.fromkeys(level for own in lists for level in own))
    if len(levels) == len(lists[0]):
        return columns[0].dtype
    ranked = [own for own, c in zip(lists, columns, strict=True) if is_ordered(c)]
    order = only_order(ranked) or []
    if len(order) == len(levels):
        return pandas.CategoricalDtype(order, ordered=True)
    return pandas.CategoricalDtype(levels)


def concatenated(tables: Sequence[Frame]) -> Frame:
    """One table below the other. pandas would turn categories that differ into plain text."""
    import pandas

    joined = pandas.concat(tables)
    for name in joined.columns[~joined.columns.duplicated(keep=False)]:
        columns = [table[name].dropna() for table in tables if name in table]
        if joined[name].dtype != "category" and all(c.dtype == "category" for c in columns):
            joined[name] = as_type(joined[name], common_type(columns))
    return joined


def as_type(column: Any, dtype: Any) -> Any:
    """The column in a categorical type. To `astype`, unordered types in any order are the same."""
    return column.astype(object).astype(dtype)


def is_ordered(column: Any) -> bool:
    return bool(getattr(column.dtype, "ordered", False))


def in_one_table(tables: list[Frame], lead: int) -> Frame:
    """Join tables for a formula. The first's categories stay, in the order of table `lead`."""
    import pandas

    joined = pandas.concat(tables, ignore_index=True)
    for name in joined:
        columns = [table[name].dropna() for table in (tables[lead], *tables) if name in table]
        categories = [column for column in columns if column.dtype == "category"]
        if categories and (tables[0].dtypes.get(name) == "category" or is_ordered(columns[0])):
            joined[name] = as_type(joined[name], common_type([categories[0], *columns]))
    return joined


def without_unused(table: Frame) -> Frame:
    """A copy that forgets the categories that no row has."""
    table = table.reset_index(drop=True)
    for name in table.select_dtypes("category"):
        table[name] = table[name].cat.remove_unused_categories()
    return table
