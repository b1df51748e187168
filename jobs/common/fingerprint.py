"""Digests by which a job knows that nothing has changed since it last ran."""

import hashlib
from dataclasses import fields, is_dataclass

import numpy as np


def fingerprint(*values: object) -> str:
    """A digest of arrays, dataclasses of arrays, and anything with a faithful `repr`."""
    digest = hashlib.blake2b(digest_size=12)
    pending = list(values)
    while pending:
        value = pending.pop()
        if is_dataclass(value):
            pending.extend(getattr(value, field.name) for field in fields(value))
        elif not isinstance(value, np.ndarray):
            digest.update(repr(value).encode())
        elif value.dtype == object:
            digest.update(repr(value.tolist()).encode())
        else:
            # Rounded, and with one bit pattern for NaN, so that another machine agrees.
            digest.update((np.nan_to_num(value, nan=-1e18, posinf=1e18).round(6) + 0.0).tobytes())
    return digest.hexdigest()
