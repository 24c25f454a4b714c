"""Parses XML without expanding entities."""

from xml.etree import ElementTree
from xml.parsers.expat import ErrorString

from .text import TextFile

MAX_CHARACTERS = 100_000_000


def check_length(file: TextFile) -> None:
    """Nested formats take many times their size in memory, so their limit is lower."""
    if len(file.text) > MAX_CHARACTERS:
        raise file.error(
            f"the file is larger than this format's limit of {MAX_CHARACTERS // 10**6} MB. "
            "Use a CSV file."
        )


def parse_xml(file: TextFile) -> ElementTree.Element:
    """The root element, with namespaces dropped from all tags."""
    check_length(file)
    # The parser gets this very text, so no other encoding can hide a declaration.
    if (position := file.text.find("<!ENTITY")) >= 0:
        line = file.text.count("\n", 0, position) + 1
        raise file.error("XML entities are not expanded: write their text in place.", line)
    text = file.text.lstrip()
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        line = error.position[0] + file.text.count("\n", 0, len(file.text) - len(text))
        raise file.error(f"not well-formed XML: {ErrorString(error.code)}.", line) from None
    except ValueError as error:
        raise file.error(f"not well-formed XML: {error}.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
