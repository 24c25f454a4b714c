"""What the columns of a table of runs are for, besides the factors."""

import re
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from .._errors import InvalidInputError
from .._types import Array

# As this library, Minitab, JMP, Design-Expert and R's packages head them.
_BLOCKS = re.compile(r"(block|blk)s?(id|no|number)?")
_WHOLE_PLOTS = re.compile(r"(wp|(whole|main)plot)s?(id|no|number)?")
_FEWEST_ROWS = 4  # below this, 1, 2, 3 are as likely to be counts as a numbering
_ROUNDED_TOTAL = 0.02  # by which weights that were written with two digits miss their total


def _key(heading: Hashable) -> str:
    return re.sub(r"[\W_]", "", str(heading).casefold())


def names_whole_plots(heading: Hashable) -> bool:
    return bool(_WHOLE_PLOTS.fullmatch(_key(heading)))


def block_heading(columns: Mapping[Hashable, Sequence[Hashable]]) -> Hashable | None:
    """Which of some columns, none of which is a factor, says the block of each run."""
    found = [name for name in columns if _BLOCKS.fullmatch(_key(name)) or names_whole_plots(name)]
    # Some programs always write a column of blocks, even for one block.
    dividing = [name for name in found if len(set(columns[name])) > 1]
    if len(dividing) > 1:
        raise InvalidInputError(
            f"The columns {dividing[0]!r} and {dividing[1]!r} both group the runs. Remove one, or "
            "give the design a stratum with the name of each."
        )
    return next(iter(dividing or found), None)


def stratum_headings(
    columns: Mapping[Hashable, Sequence[Hashable]], names: Sequence[str]
) -> dict[str, Hashable]:
    """The same for each stratum that has a column. Case and punctuation need not agree."""
    usual = [name for name in names if _BLOCKS.fullmatch(_key(name))]
    if len(names) == 1 and usual:
        heading = block_heading(columns)
        return {} if heading is None else {names[0]: heading}
    found: dict[str, Hashable] = {name: name for name in names if name in columns}
    for name in (name for name in names if name not in found):
        left = {key: cells for key, cells in columns.items() if key not in found.values()}
        heading = next((key for key in left if _key(key) == _key(name)), None)
        if heading is None and len(names) == 1:
            heading = block_heading(left)
        if heading is not None:
            found[name] = heading
    return found


def read_counts(heading: str, values: Array, total: float | None = None) -> tuple[Array, str]:
    """How much each row counts by a column headed "runs" or "weight", and any doubt about that.

    A numbering of the rows is no count. Nor are weights that add up to nothing in particular,
    nearly all differ, and are each worth many runs: those were measured.

    Args:
        total: What weights may be expected to add up to, besides 1 and 100.
    """
    rows, added = len(values), values.sum()
    is_numbering = rows > 1 and values.min() in (0, 1) and (np.diff(np.sort(values)) == 1).all()
    if is_numbering and rows >= _FEWEST_ROWS:
        return np.ones(rows), _ignored(heading, "only numbers the rows")
    if is_numbering and values.min() == 1 and added != total:
        return values, _used(heading, "a numbering of the rows", added)
    is_expected = any(abs(added / sum_ - 1) <= _ROUNDED_TOTAL for sum_ in (1, total or 1))
    if heading != "weight" or is_expected or np.isclose(added, 100, 1e-3):
        return values, ""
    is_varied = 4 * len(np.unique(values)) >= 3 * rows
    if is_varied and rows >= _FEWEST_ROWS and values.mean() > 1:
        return np.ones(rows), _ignored(heading, "looks like a measured response")
    return values, _used(heading, "a response", added) if is_varied and rows > 1 else ""


def _ignored(heading: str, reason: str) -> str:
    return (
        f"The column {heading!r} {reason}, so each row counts as one run. If it does hold counts, "
        "repeat each row so many times."
    )


def _used(heading: str, alternative: str, added: float) -> str:
    return (
        f"The column {heading!r} is read as the amount of each row, {added:g} runs in all. If it "
        f"is {alternative}, give it another name."
    )
