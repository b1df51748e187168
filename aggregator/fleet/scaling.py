"""The log of a fleet that has more or fewer vehicles than it really had."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.calendar import DAY_SECONDS
from aggregator.fleet.log import Declarations, FleetLog, Sessions, Visits

_Rows = TypeVar("_Rows", Sessions, Declarations, Visits)

# An added vehicle does everything so many minutes before or after the one that it follows.
_SHIFTS_MINUTES = np.r_[-40:-4, 5:41]


def resized(log: FleetLog, energy_kwh: Floats, vehicles: int) -> FleetLog:
    """With so many `vehicles` in place of those that have any `energy_kwh`. The others stay.

    Those that are dropped or repeated are spread evenly from the lightest user to the heaviest.
    An added one has the days and needs of a real one, so cold days and holidays still coincide.
    """
    ranked = np.argsort(energy_kwh, kind="stable")[np.count_nonzero(energy_kwh <= 0) :]
    times = np.ones(len(log.fleet), dtype=np.int64)
    times[ranked] = np.diff(np.round(np.linspace(0, vehicles, len(ranked) + 1)))
    source = np.repeat(np.arange(len(times)), times)
    copy = np.arange(len(source)) - np.searchsorted(source, source)
    # This character sorts before any letter, so the names stay in order.
    suffixes = np.array([f"\x01{number:09}" if number else "" for number in copy], dtype=object)
    fleet = log.fleet.take(source)
    shift = 60.0 * np.random.default_rng(0).choice(_SHIFTS_MINUTES, len(source)) * (copy > 0)
    visits = _followed(log.sites.visits, source, shift, "plug_in")
    return FleetLog(
        replace(fleet, ids=fleet.ids + suffixes),
        log.first_seen[source] + shift,
        log.retired_at[source] + shift,
        _followed(log.sessions, source, shift, "plug_in", "plug_out"),
        _followed(log.declarations, source, shift, "start", "end", "declared_at"),
        replace(log.sites, home=log.sites.home[source], visits=visits),
        (log.ready_by[source] + shift) % DAY_SECONDS,
    )


def _followed(rows: _Rows, source: Ints, shift: Floats, *instants: str) -> _Rows:
    """For each new vehicle its `source`'s rows in their order, with those columns shifted."""
    order = np.argsort(rows.vehicle, kind="stable")
    first, stop = np.searchsorted(rows.vehicle[order], [source, source + 1])
    vehicle = np.repeat(np.arange(len(source)), stop - first)
    taken = rows.take(
        order[first[vehicle] + np.arange(len(vehicle)) - np.searchsorted(vehicle, vehicle)]
    )
    shifted = {name: getattr(taken, name) + shift[vehicle] for name in instants}
    return replace(taken, vehicle=vehicle, **shifted)
