"""Grouping cells by shape, which is their text with 0 for every digit.

A million cells have a handful of shapes. Each is parsed once, and its cells are converted together.
"""

import re
import unicodedata
from collections.abc import Iterator

import numpy as np
import pandas as pd

from aggregator.arrays import Ints, Names

_NOTHING = {"", "-", "--", "–", "—", "na", "n/a", "n/e", "nan", "nat", "null", "none", "\\n"}
_NOTHING |= {"n.a.", "n.e."}
_DIGITS_AS_ZERO = str.maketrans("123456789", "000000000")
# Zero-width spaces and marks of direction come along with text that is copied from a web page.
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u202a-\u202e\u2060]")


def means_nothing(text: str) -> bool:
    return text.lower() in _NOTHING


def visible(text: str) -> str:
    return _INVISIBLE.sub("", text)


def by_shape(cells: Names) -> Iterator[tuple[str, Ints, list[str]]]:
    """Each shape with its rows and their text. Cells that mean nothing are left out."""
    if not len(cells):
        return
    joined = "\0".join(cells)
    if not joined.isascii():
        joined = unicodedata.normalize("NFKC", visible(joined)).replace("−", "-")
        cells = np.array(joined.split("\0"), dtype=object)
    written = np.array(joined.translate(_DIGITS_AS_ZERO).split("\0"), dtype=object)
    codes, shapes = pd.factorize(written)
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for shape, rows in zip(shapes, groups, strict=True):
        if not means_nothing(shape):
            yield shape, rows, cells[rows].tolist()
