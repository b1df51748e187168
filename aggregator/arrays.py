"""Names for the array types used throughout, and sums by group."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Names = NDArray[np.object_]


def totals(group: Ints, values: Floats | Bools, groups: int = 0) -> Floats:
    """The sum of the values in each group."""
    return np.bincount(group, values, groups).astype(np.float64, copy=False)


def flags(values: Iterable[object]) -> Bools:
    return np.fromiter(map(bool, values), dtype=bool)
