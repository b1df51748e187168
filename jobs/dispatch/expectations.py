"""A driver's answer to "ready by when?", for this time or for each weekday."""

from datetime import datetime, time, timedelta

import numpy as np

from aggregator.calendar import ONE_DAY, to_seconds
from aggregator.errors import InputError
from aggregator.fleet.log import Declarations, Statement
from aggregator.fleet.screening import declaration_faults
from db.fleet.declarations import store_declarations
from db.fleet.vehicles import known_vehicles
from db.steering.drivers import open_stay, store_week, unspoken_weeks
from jobs.dispatch.drivers import UnknownVehicleError
from jobs.inputs.vehicles import withdraw_expectations
from jobs.installation import Installation

_FURTHEST = timedelta(days=14)
# A vehicle, when it is to be ready, and with what.
_Wish = tuple[str, datetime, float | None]


def expect(
    installation: Installation, now: datetime, vehicle_id: str, end: datetime, kwh: float | None
) -> None:
    """The vehicle is to be ready by then. `kwh` is for the whole of its session."""
    if not now < end <= now + _FURTHEST:
        raise InputError(f"Choose a time within the next {_FURTHEST.days} days.")
    require_vehicle(installation, vehicle_id)
    _store(installation, now, [(vehicle_id, end, kwh)])


def expect_nothing(installation: Installation, now: datetime, vehicle_id: str) -> None:
    """Take back what was said of this stay, or the next. A time for the weekday then holds."""
    require_vehicle(installation, vehicle_id)
    with installation.database.writing() as session:
        stay = open_stay(session, vehicle_id)
        since = min(stay.plug_in, now) if stay else now
        withdraw_expectations(session, now, vehicle_id, since, now + timedelta(seconds=1))
    apply_weeks(installation, now, vehicle_id)


def set_week(
    installation: Installation,
    now: datetime,
    vehicle_id: str,
    times: dict[int, time],
    kwh: float | None,
) -> None:
    """Replace the times by weekday, Monday being 0. They hold at once, whatever was said before."""
    _sound(now, [(vehicle_id, now + ONE_DAY, kwh)])
    with installation.database.writing() as session:
        store_week(session, vehicle_id, times, kwh)
    expect_nothing(installation, now, vehicle_id)


def apply_weeks(installation: Installation, now: datetime, vehicle_id: str | None = None) -> int:
    """Say the next weekday's time for each plugged-in car whose driver has said nothing else."""
    with installation.database.reading() as session:
        weeks = unspoken_weeks(session, vehicle_id)
    here = now.astimezone(installation.calendar.timezone)
    wishes: dict[str, _Wish] = {}
    for row in weeks:
        day = here.date() + (row.weekday - here.weekday()) % 7 * ONE_DAY
        end = datetime.combine(day, time.fromisoformat(row.ready_by), here.tzinfo)
        wish = row.vehicle_id, end + 7 * ONE_DAY * (end <= now), row.energy_kwh
        wishes[row.vehicle_id] = min(wishes.get(row.vehicle_id, wish), wish, key=lambda w: w[1])
    if wishes:
        _store(installation, now, [*wishes.values()])
    return len(wishes)


def _store(installation: Installation, now: datetime, wishes: list[_Wish]) -> None:
    ids, said = np.array([name for name, *_ in wishes], dtype=object), _sound(now, wishes)
    with installation.database.writing() as session:
        store_declarations(session, ids, said)


def _sound(now: datetime, wishes: list[_Wish]) -> Declarations:
    names, ends, kwh = zip(*wishes, strict=True)
    made = np.full(len(names), float(to_seconds(now)))
    said = Declarations(
        np.arange(len(names)),
        np.full(len(names), Statement.EXPECTS.value, object),
        made,
        np.array([*map(to_seconds, ends)], float),
        np.array(kwh, float),
        made,
    )
    if fault := max(declaration_faults(said, np.array(names, dtype=object))):
        raise InputError(f"That was refused: {fault}.")
    return said


def require_vehicle(installation: Installation, vehicle_id: str) -> None:
    with installation.database.reading() as session:
        if not (vehicle_id.isprintable() and known_vehicles(session, [vehicle_id])):
            raise UnknownVehicleError(
                f"There is no vehicle {vehicle_id!r}. Check `aggregator export vehicles`."
            )
