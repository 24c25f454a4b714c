"""The order of the numbers in a TNTP link, from the `~` line above the links."""

import re

from .messages import listed, shown, warn
from .table import column_key
from .text import TextFile

# In the order that the format's description gives.
_SPELLINGS = {
    "init_node": "initnode init tail tailnode from fromnode source anode startnode",
    "term_node": "termnode term head headnode to tonode target bnode endnode",
    "capacity": "capacity cap",
    "length": "length len distance",
    "free_flow_time": "freeflowtime freeflowtraveltime fftt fft fftime ftime time traveltime t0",
    "b": "b alpha bpralpha",
    "power": "power beta bprbeta",
    "speed": "speed speedlimit",
    "toll": "toll",
    "link_type": "linktype type",
}
_FIELDS = list(_SPELLINGS)
_FIELD_OF = {word: field for field, words in _SPELLINGS.items() for word in words.split()}
_ENDS, _ALWAYS = _FIELDS[:2], _FIELDS[:5]
_LONGEST = 4  # words in a heading


def link_fields(file: TextFile, first_link: int, width: int) -> list[str]:
    """The name of each number of a link, in a file whose widest link has `width` of them."""
    above = file.text.split("\n", first_link - 1)[:-1]
    for line in range(len(above), 0, -1):
        text = above[line - 1].strip()
        if text.startswith("~"):
            names = _names(text)
            known = [name for name in names if name in _SPELLINGS]
            if set(_ENDS) <= set(known) and (2 * len(known) > len(names) or len(names) == width):
                return _checked(file, names, width, line)
            others = set(names[2:]).intersection(known)
            if len(names) == width and len(others) >= 2 and not set(_ENDS) & others:
                return _checked(file, [*_ENDS, *names[2:]], width, line)
    return _FIELDS


def _names(text: str) -> list[str]:
    text = re.sub(r"\([^()]*\)|\[[^\[\]]*\]|[~;]", " ", text).strip()
    cells = [cell.strip() for cell in re.split(r"[\t,]", text) if cell.strip()]
    if len(cells) < 3:  # only spaces part the headings, and some are several words
        words, cells = text.replace(",", " ").split()[::-1], []
        while words:
            phrases = (" ".join(words[: -n - 1 : -1]) for n in range(_LONGEST, 0, -1))
            cells.append(next((p for p in phrases if column_key(p) in _FIELD_OF), words[-1]))
            del words[-len(cells[-1].split()) :]
    return [_FIELD_OF.get(column_key(cell)) or "_".join(cell.lower().split()) for cell in cells]


def _checked(file: TextFile, names: list[str], width: int, line: int) -> list[str]:
    if names == _FIELDS[: len(names)]:
        return _FIELDS
    moved = any(name in _SPELLINGS and _FIELDS.index(name) != i for i, name in enumerate(names))
    repeated = any(names.count(field) > 1 for field in _FIELDS)
    if repeated or (moved and len(names) != width):
        raise file.error(
            f"the links have {width} numbers, which this header does not name once each: "
            f"{listed(names)}. Correct it, with tabs between the headings.",
            line,
        )
    for i, (name, field) in enumerate(zip(names, _ALWAYS, strict=False)):
        if not moved and name != field:
            message = f"the heading {shown(name)} is unknown. By its place, it is read as {field}."
            warn(file.error(message, line))
            names[i] = field
    return names
