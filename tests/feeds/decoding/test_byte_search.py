"""The kernels that look at many bytes at once, against Python's own way with bytes."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from feeds.decoding.fast.byte_search import count_of, places_after
from feeds.decoding.fast.field_scanners import Cells
from feeds.decoding.fast.value_parsers import read_names


def texts(letters, **sizes):
    return st.lists(st.sampled_from(letters), **sizes).map(bytes)


@given(st.integers(0, 100).flatmap(lambda size: texts(b"\n\x8aa", min_size=size, max_size=size)))
def test_every_line_feed_is_found(text):
    places = [place + 1 for place, byte in enumerate(text) if byte == ord("\n")]
    assert count_of(text, "\n") == len(places)
    assert places_after(text, "\n").tolist() == places


@given(st.sampled_from([b"", b"7 bytes", b"0123456789abcdef"]), st.lists(texts(b"\0\xffa", max_size=3)))
def test_names_are_told_apart_by_every_byte_and_by_their_length(prefix, endings):
    names = [prefix + ending for ending in endings]
    edges = np.cumsum([0, *map(len, names)]).astype(np.int32)
    distinct, codes = read_names(Cells(np.frombuffer(b"".join(names), np.uint8), edges[:-1], edges[1:]))
    assert distinct == list(dict.fromkeys(names))
    assert [distinct[code] for code in codes] == names
