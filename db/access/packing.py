"""A vehicle's value for each period of a day, in one column: zlib over little-endian float32."""

import zlib
from collections.abc import Iterable

import numpy as np

from aggregator.arrays import Bools, Floats

_STORED = np.dtype("<f4")
# A row is a few hundred bytes: setting up zlib's usual 32 kB window would take most of the time.
_WINDOW_BITS = 9


def pack(rows: Floats | Bools) -> list[bytes]:
    return [zlib.compress(row.tobytes(), 1, _WINDOW_BITS) for row in rows.astype(_STORED)]


def unpack(packed: Iterable[bytes], periods: int) -> Floats:
    values = np.frombuffer(b"".join(map(zlib.decompress, packed)), dtype=_STORED)
    return values.reshape(-1, periods).astype(np.float64)
