"""Arithmetic on loads that the dispatcher, the replay and the pooled bid share."""

import numpy as np

from aggregator.arrays import Floats, Ints, totals


def drawn_kwh(
    start: Floats, end: Floats, kw: Floats, group: Ints, shape: tuple[int, int]
) -> Floats:
    """By group and quarter-hour: the energy of steady loads, whose times are in quarter-hours."""
    groups, quarters = shape
    rise = np.zeros(groups * (quarters + 2))
    for moment, sign in (
        (start.clip(0, quarters), 1),
        (end.clip(start.clip(0), None).clip(0, quarters), -1),
    ):
        cell, late = group * (quarters + 2) + moment.astype(np.int64), moment % 1
        rise += sign * totals(cell, kw * (1 - late), len(rise))
        rise += sign * totals(cell + 1, kw * late, len(rise))
    return np.asarray(rise.reshape(groups, quarters + 2).cumsum(axis=1)[:, :quarters] / 4)


def sample(size: Floats, most: int) -> tuple[Ints, Floats]:
    """At most that many rows, drawn at even steps by size, and how many each stands for."""
    if len(size) <= most:
        return np.arange(len(size)), np.ones(len(size))
    size = size + 1e-9
    step = size.sum() / most
    drawn = np.searchsorted(np.cumsum(size), (np.arange(most) + 0.5) * step)
    rows, times = np.unique(drawn, return_counts=True)
    return rows, times * step / size[rows]
