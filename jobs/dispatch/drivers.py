"""What a driver or a car can say during a session."""

import math
from datetime import datetime

import numpy as np

from aggregator.errors import InputError
from aggregator.fleet.screening import CAR_KWH
from db.fleet.vehicles import known_vehicles, read_vehicles
from db.tables.steering import DriverReport
from jobs.installation import Installation

# max_kwh may be set well below the battery's size, to spare it.
_STATED_SIZE_MARGIN = 2


class UnknownVehicleError(InputError):
    """No vehicle has that id."""


def charge_now(
    installation: Installation, now: datetime, vehicle_id: str, *, cancel: bool = False
) -> None:
    """Let the vehicle charge at once for the rest of its session, or take that back."""
    _report(installation, now, vehicle_id, charge_now_at=None if cancel else now)


def report_battery(
    installation: Installation, now: datetime, vehicle_id: str, stored_kwh: float
) -> None:
    """Note what is in the vehicle's battery. Until that is known, it is never discharged."""
    if not (math.isfinite(stored_kwh) and stored_kwh >= 0):
        raise InputError("Give the energy in the battery in kWh, as a number from 0 up.")
    with installation.database.reading() as session:
        (max_kwh,) = read_vehicles(session).of(np.array([vehicle_id], dtype=object)).fleet.max_kwh
    most_kwh = CAR_KWH if math.isnan(max_kwh) else _STATED_SIZE_MARGIN * max_kwh
    if stored_kwh > most_kwh:
        raise InputError(
            f"The battery of {vehicle_id!r} cannot hold {stored_kwh:g} kWh. Give it in kWh and not "
            f"in Wh. If it holds over {most_kwh:g} kWh, import its max_kwh first."
        )
    _report(installation, now, vehicle_id, stored_kwh=stored_kwh, stored_at=now)


def _report(installation: Installation, now: datetime, vehicle_id: str, **said: object) -> None:
    with installation.database.writing() as session:
        if not (vehicle_id.isprintable() and known_vehicles(session, [vehicle_id])):
            raise UnknownVehicleError(
                f"There is no vehicle {vehicle_id!r}. Check `aggregator export vehicles`."
            )
        report = session.get(DriverReport, vehicle_id)
        report = report or DriverReport(vehicle_id=vehicle_id, changed_at=now)
        session.add(report.sqlmodel_update({"changed_at": now, **said}))
