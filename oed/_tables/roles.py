"""Which columns of a table of runs say what block each run is in."""

import re
from collections.abc import Hashable, Mapping, Sequence

from .._errors import InvalidInputError

# As this library, Minitab, JMP, Design-Expert and R's packages head them.
_BLOCKS = re.compile(r"(block|blk)s?(id|no|number)?")
_WHOLE_PLOTS = re.compile(r"(wp|(whole|main)plot)s?(id|no|number)?")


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
    """Find the column of each stratum that has one. Case and punctuation need not agree."""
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
