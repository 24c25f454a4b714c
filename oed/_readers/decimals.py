"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5 and 1 234,5."""

import re

_GROUPING = " '’"
_TO_ASCII = str.maketrans("０１２３４５６７８９．，＋－−", "0123456789.,+--")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{other}{_GROUPING}][0-9]{{3}})+"
    digits = rf"(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eE][-+]?[0-9]+)?")


_CONVENTIONS = [
    (mark, _pattern(mark, other), str.maketrans(mark, ".", other + _GROUPING))
    for mark, other in ((".", ","), (",", "."))
]


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark, "." or ",", that makes it a number."""
    cell = cell if cell.isascii() else cell.translate(_TO_ASCII)
    return {
        mark: float(cell.translate(to_python))
        for mark, pattern, to_python in _CONVENTIONS
        if pattern.fullmatch(cell)
    }


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return bool(readings(cell))
