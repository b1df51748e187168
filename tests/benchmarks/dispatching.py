"""Whole live dispatches of 10,000 cars on 500 sites, and a daemon that starts among them."""

import subprocess
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import numpy as np
from sqlalchemy import bindparam, delete, select, update

from aggregator.calendar import market_moment
from db.tables.fleet import ChargingSession, Vehicle
from jobs.dispatch.outlook import outlook
from jobs.dispatch.steer import dispatch
from jobs.installation import open_installation
from tests.benchmarks import daily
from tests.support.fleets import DAY
from tests.support.operations import command_at, wait_for

# About this many are plugged in late in the evening.
VEHICLES, SITES = 10_600, 500
EVENING = market_moment(DAY) + timedelta(hours=22)
QUARTER = timedelta(minutes=15)


def open_the_night(database):
    """Gives each plugged-in car's session id, power and need. The rest of the future is deleted."""
    stay = ChargingSession
    with database.writing() as session:
        session.exec(delete(stay).where(stay.plug_in > EVENING))
        query = select(stay.vehicle_id, stay.id, Vehicle.charge_kw, stay.energy_kwh)
        query = query.join(Vehicle, Vehicle.vehicle_id == stay.vehicle_id)
        cars = {name: rest for name, *rest in session.exec(query.where(stay.plug_out > EVENING))}
        session.exec(
            update(stay).where(stay.plug_out > EVENING).values(plug_out=None, energy_kwh=0.3)
        )
    return cars


def draw(database, cars, taken_kwh, limits):
    """For a quarter-hour every car takes what it may, and reports it."""
    for limit in limits[::4]:
        _, top_kw, need_kwh = cars[limit.vehicle_id]
        more_kwh = np.clip(limit.limit_kw, 0, top_kw) / 4
        taken_kwh[limit.vehicle_id] = min(
            taken_kwh[limit.vehicle_id] + more_kwh, max(need_kwh, 0.3)
        )
    one = update(ChargingSession).where(ChargingSession.id == bindparam("row"))
    readings = [{"row": cars[name][0], "kwh": kwh} for name, kwh in taken_kwh.items()]
    with database.writing() as session:
        session.connection().execute(one.values(energy_kwh=bindparam("kwh")), readings)


def timed(label, job):
    began, cpu = time.perf_counter(), time.process_time()
    result = job()
    print(
        f"{label}: {time.perf_counter() - began:.1f} s, {time.process_time() - cpu:.1f} s of CPU",
        flush=True,
    )
    return result


def prepare(folder):
    daily.install(folder, VEHICLES, "regular", sites=SITES, chargers={"outbox": "limits"})
    daily.bid(folder, "pooled")


def main():
    with tempfile.TemporaryDirectory() as folder:
        prepare(folder)
        with open_installation(Path(folder) / "aggregator.toml") as here:
            cars = open_the_night(here.database)
            taken_kwh = dict.fromkeys(cars, 0.3)
            for quarter in range(8):
                now = EVENING + quarter * QUARTER
                done = timed(f"{now:%H:%M} UTC", lambda now=now: dispatch(here, now))
                print(f"  {done.describe()}")
                draw(here.database, cars, taken_kwh, done.limits)
            timed("In between", lambda: dispatch(here, now + QUARTER / 3, everyone=False))
            with here.database.reading() as session:
                timed("The outlook", lambda: outlook(session, here.settings, now + QUARTER))
        outbox = Path(folder) / "limits"
        before = set(outbox.iterdir())
        with subprocess.Popen(
            command_at(now + QUARTER, "run"), cwd=folder, stderr=subprocess.DEVNULL
        ) as daemon:
            timed(
                "From a start to the first limits",
                lambda: wait_for(lambda: set(outbox.glob("*.json")) - before),
            )
            daemon.terminate()
