"""A damaged file gives a usable network or an InvalidInputError, and nothing else."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oed import InvalidInputError
from oed.network import read_network

SAMPLES = Path(__file__).parent / "samples"

READERS = {
    "ring.gml": lambda path: read_network(path, weight="km"),
    "ring.graphml": lambda path: read_network(path, weight="km"),
    "rivers.txt": read_network,
    "rivers.xml": read_network,
    "town_net.tntp": read_network,
    "town_trips.tntp": lambda path: read_network(SAMPLES / "town_net.tntp", path),
    "town_node.tntp": lambda path: read_network(SAMPLES / "town_net.tntp", positions=path),
    "links.csv": read_network,
    "demands.csv": lambda path: read_network(SAMPLES / "links.csv", path),
    "matrix.csv": lambda path: read_network(SAMPLES / "links.csv", path),
    "positions.csv": lambda path: read_network(SAMPLES / "links.csv", positions=path),
}

WORDS = ["", "-1", "0", "nan", "1e308", "1e999", "9" * 5000, "²", "٣", "[ ]", "&#0;", 'sep="\n']
PIECES = st.one_of(
    st.sampled_from([word.encode() for word in [*WORDS, *'\n\t",;:()[]<>#~ ']]),
    st.binary(max_size=3),
    st.integers(0, 999),  # another token of the same file
)
EDITS = st.lists(st.tuples(st.integers(0, 999), st.integers(0, 3), PIECES), min_size=1, max_size=4)


def damaged(content, edits):
    tokens = re.findall(rb"[\w.]+|\s+|.", content)
    for place, length, piece in edits:
        start = place % len(tokens)
        new = tokens[piece % len(tokens)] if isinstance(piece, int) else piece
        tokens[start : start + length] = [new]
    return b"".join(tokens)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", READERS)
@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(edits=EDITS)
def test_damaged_files(tmp_path_factory, name, edits):
    path = tmp_path_factory.getbasetemp() / f"damaged-{name}"
    path.write_bytes(damaged((SAMPLES / name).read_bytes(), edits))
    try:
        net = READERS[name](path)
    except InvalidInputError as error:
        message = str(error)
    else:
        assert np.isfinite(net.volumes).all()
        assert np.isfinite(net.link_weights).all()
        return
    assert path.name in message
