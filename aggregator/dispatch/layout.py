"""The arrays that the compiled planner reads and writes. This module does not load Numba."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aggregator.arrays import Floats, Ints, Singles
from aggregator.moved import keep_old_names

# How far ahead a car plans, in quarter-hours.
HORIZON = 4 * 36
# Above any price that the auction allows, so that a stated need is always worth meeting.
FIRM_EUR_PER_KWH = 10.0
NO_FEES = np.zeros((0, 0))


class Cars(NamedTuple):
    """What is known of each car. `row` is its row of `staying`, `wanting` and `top_kwh`."""

    row: Ints
    # It can be steered from `came`, surely stays until `sure`, and is surely gone at `gone`.
    came: Floats
    sure: Floats
    gone: Floats
    # What it can take and give in a later quarter-hour.
    in_kwh: Floats
    out_kwh: Floats
    taken_kwh: Floats
    # What it lacks to be full, or NaN if unknown, and the most that discharging may make that.
    lacking_kwh: Floats
    spare_kwh: Floats
    round_trip: Floats
    wear_eur_per_kwh: Floats
    penalty_eur_per_kwh: Floats
    # It surely wants this much more. It must have `owed_kwh` more by `due`, whatever that costs,
    # and can count on `pace_kwh` in each quarter-hour for that.
    floor_kwh: Floats
    owed_kwh: Floats
    due: Floats
    pace_kwh: Floats
    # Its row of `fee_eur_per_kwh`, and the quarter-hours that its site needs for all its cars.
    site: Ints
    busy: Floats
    staying: Singles
    wanting: Floats
    top_kwh: Floats
    # The network's, by site and quarter-hour. It has no rows if there is none.
    fee_eur_per_kwh: Floats

    def take(self, rows: Ints) -> "Cars":
        return Cars._make([*(column[rows] for column in self[:-4]), *self[-4:]])

    def packed(self) -> tuple[NDArray[np.void], Singles, Floats, Floats, Floats]:
        """A record for each car, and the tables: far quicker to compile for than columns."""
        return np.column_stack(self[:-4]).astype(np.float64).view(_RECORD)[:, 0], *self[-4:]


_RECORD = np.dtype([(name, np.float64) for name in Cars._fields[:-4]])


class EnergyValue(NamedTuple):
    """By car: what energy now is worth to it, in two steps up and two down, nearest first.

    Each step has a width in `kwh`. `used` is the share of a step up that it is expected to draw.
    """

    kwh: Floats
    eur_per_kwh: Floats
    used: Floats

    @classmethod
    def of(cls, table: Floats) -> "EnergyValue":
        return cls(table[:, :PRICE], table[:, PRICE:USED], table[:, USED])


# Where those fields begin in a row of the table that the planner writes.
PRICE, USED = 4, 8


class Balance(NamedTuple):
    """Loads against a position, by period. Each car counts `weight` times in its `scenario`."""

    period: Ints
    position_kwh: Floats
    # The imbalance at which most of the spread applies: short of it, either side may come true.
    doubt_kwh: Floats
    short_eur_per_kwh: Floats
    long_eur_per_kwh: Floats
    scenario: Ints
    weight: Floats
    load_kwh: Floats
    own_kwh: Floats
    # How a past stay really went, or NaN for the expected load.
    left: Floats
    needed_kwh: Floats


keep_old_names(__name__)
