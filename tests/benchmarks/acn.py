"""The live dispatcher inside Caltech's ACN-Sim, beside that simulator's own schedulers.

docs/results.md has the method, the figures, and how to install the simulator.
"""

import json
import sys
import tempfile
import warnings
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import mip
import numpy as np
import pandas as pd

from aggregator.calendar import market_day
from aggregator.dispatch.drivers import Stays
from aggregator.dispatch.evidence import Plugged, new_tracks
from aggregator.dispatch.profiles import Profiles
from aggregator.fleet.log import Statement
from db.fleet.sites import store_sites
from db.tables.fleet import ChargingSession, Declaration, Vehicle
from jobs.bidding.bid_inputs import LogReader
from jobs.dispatch.knowledge import LOOKBACK, dispatch_day
from jobs.inputs.imports import import_prices
from jobs.installation import installation_of
from jobs.research.trial_folder import set_up
from tests.support.shared import SHARED

MINUTES, VOLTS, AMPS = 5, 208, 32
HOURS, TOP_KW = MINUTES / 60, VOLTS * AMPS / 1000
# The log's clock times are kept, on the same weekdays four years later in the Netherlands.
SHIFT, LOGGED_IN, PLAYED_IN = timedelta(weeks=209), "America/Los_Angeles", "Europe/Amsterdam"
HISTORY, DAYS = timedelta(weeks=8), timedelta(weeks=4)
# Power tapers from 80% of the battery, and the logged energy ends at 95%.
TAPER_FROM, ENDS_AT, BATTERY_KWH = 0.8, 0.95, 40
# Apart from our packages, because it brings one called `tests`, which would hide this one.
SIMULATOR = Path(__file__).parents[2] / ".venv" / "acn"
PRICES = sorted(SHARED.glob("data/prices/NL_*_60min.csv"))


class Stay(NamedTuple):
    """Times are numbers of periods from the start."""

    station: str
    arrival: int
    departure: int
    kwh: float


def read_stays(start):
    def period(text):
        clock = parsedate_to_datetime(text).astimezone(ZoneInfo(LOGGED_IN))
        played = (clock + SHIFT).replace(tzinfo=ZoneInfo(PLAYED_IN))
        return (played.astimezone(UTC) - start) // timedelta(minutes=MINUTES)

    items = json.loads((SHARED / "data/logs/acn_office.json").read_text())["_items"]
    stays = (
        Stay(
            i["spaceID"],
            period(i["connectionTime"]),
            period(i["disconnectTime"]),
            i["kWhDelivered"],
        )
        for i in items
    )
    first, last = (span // timedelta(minutes=MINUTES) for span in (-HISTORY, DAYS))
    return [stay for stay in stays if first <= stay.arrival < min(stay.departure, last)]


def stock(installation, start, stays, limit_kw):
    """Each driver states departure and need at plug-in, as ACN-Sim's schedulers are told them."""
    import_prices(installation, datetime(2025, 1, 1, tzinfo=UTC), PRICES)
    with installation.database.writing() as session:
        store_sites(session, {"office": limit_kw})
        for station in {stay.station for stay in stays}:
            session.add(Vehicle(vehicle_id=station, charge_kw=TOP_KW, site="office"))
        for station, *periods, kwh in stays:
            came, left = (start + timedelta(minutes=MINUTES * each) for each in periods)
            about = {"vehicle_id": station, "energy_kwh": kwh}
            session.add(ChargingSession(plug_in=came, plug_out=left, **about))
            span = {"start_utc": came, "end_utc": left, "declared_at": came}
            session.add(Declaration(statement=Statement.NEEDS, **span, **about))


def our_scheduler(installation, start):
    from acnportal.algorithms import BaseAlgorithm

    settings = installation.settings

    @lru_cache(1)
    def known_on(day):
        logs = LogReader(settings)
        with installation.database.reading() as session:
            log = logs.log(session, day - LOOKBACK, day + timedelta(days=1))
            return dispatch_day(session, settings, logs, log, settings.calendar.delivery(day))

    class Dispatcher(BaseAlgorithm):
        """It runs the step at every period, on the simulator's own readings."""

        def __init__(self):
            super().__init__()
            self.max_recompute, self.tracks, self.limits_kw = 1, {}, {}

        def schedule(self, active_sessions):
            if not active_sessions:
                return {}
            names = [each.session_id for each in active_sessions]
            now = start + timedelta(minutes=MINUTES * self.interface.current_time)
            day, stations = known_on(market_day(now)), [e.station_id for e in active_sessions]
            came = start.timestamp() + 60.0 * MINUTES * np.array(
                [e.arrival for e in active_sessions]
            )
            vehicle, nothing = (
                np.searchsorted(day.drivers.fleet.ids, stations),
                np.zeros(len(names)),
            )
            step = day.step(
                Stays(vehicle, 0 * vehicle, came, nothing + TOP_KW, *[nothing + np.nan] * 2)
            )
            tracks = new_tracks(came, nothing)
            for car, name in enumerate(names):
                tracks[car] = self.tracks.get(name, tracks[car])
            cars, moment = Plugged.obedient(np.arange(len(names)), tracks), now.timestamp()
            held_kw = np.array([[self.limits_kw.get(name, 0.0)] for name in names])
            read_kwh = np.array([each.energy_delivered for each in active_sessions], float)
            tracks, _ = step.observed(
                cars, Profiles(0 * held_kw, held_kw), nothing + moment, read_kwh
            )
            market = day.markets(np.zeros(day.past.delivery.periods))[
                int(moment - day.start) // 900
            ]
            limit_kw = step.limits(market, cars._replace(tracks=tracks), moment, 0.0).limit_kw
            self.tracks.update(zip(names, tracks, strict=True))
            self.limits_kw.update(zip(names, limit_kw, strict=True))
            return {
                name: [round(1000 * kw / VOLTS)]
                for name, kw in zip(stations, limit_kw, strict=True)
            }

    return Dispatcher()


def simulate(scheduler, start, stays, limit_kw):
    """The site's power in each period, and the highest sum of its pilot signals, in kW."""
    from acnportal import acnsim

    events = acnsim.EventQueue()
    for number, (station, arrival, departure, kwh) in enumerate(stays):
        capacity = max(BATTERY_KWH, kwh / ENDS_AT)
        held = max(ENDS_AT * capacity - kwh, 0)
        battery = acnsim.Linear2StageBattery(capacity, held, TOP_KW, transition_soc=TAPER_FROM)
        car = acnsim.EV(arrival, departure, kwh, station, str(number), battery)
        events.add_event(acnsim.PluginEvent(arrival, car))
    stations = sorted({stay.station for stay in stays})
    network = acnsim.sites.simple_acn(stations, "AeroVironment", VOLTS, limit_kw)
    simulator = acnsim.Simulator(network, scheduler, events, start, period=MINUTES, verbose=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Uncontrolled charging breaks the limit, as it should.
        simulator.run()
    pilots_kw = simulator.pilot_signals.sum(axis=0) * VOLTS / 1000
    return simulator.charging_rates.sum(axis=0) * VOLTS / 1000, pilots_kw.max()


def offline_optimum(stays, limit_kw, eur_per_kwh):
    """Its most energy, and its least cost for any energy: all foreseen, no step and no taper."""
    model = mip.Model(solver_name=mip.CBC)
    model.verbose, by_period = 0, {}
    for stay in stays:
        drawn = {t: model.add_var(ub=TOP_KW * HOURS) for t in range(stay.arrival, stay.departure)}
        model += mip.xsum(drawn.values()) <= stay.kwh
        for period, kwh in drawn.items():
            by_period.setdefault(period, []).append(kwh)
    for drawn in by_period.values():
        model += mip.xsum(drawn) <= limit_kw * HOURS
    total = mip.xsum(model.vars)
    model.objective = mip.minimize(-total)
    model.optimize()
    most_kwh, floor = -model.objective_value, model.add_constr(total >= 0)

    def least_eur(kwh):
        floor.rhs = min(kwh, most_kwh - 1e-6)
        costs = (float(eur_per_kwh[t]) * mip.xsum(drawn) for t, drawn in by_period.items())
        model.objective = mip.minimize(mip.xsum(costs))
        assert model.optimize() == mip.OptimizationStatus.OPTIMAL
        return model.objective_value

    return most_kwh, least_eur


def compare(start, limit_kw):
    from acnportal import algorithms

    logged = read_stays(start)
    stays = [stay for stay in logged if stay.arrival >= 0]
    prices = pd.concat(pd.read_csv(file, index_col=0, parse_dates=True) for file in PRICES)
    eur_per_kwh = np.repeat(prices.eur_per_mwh[start:].to_numpy(), 60 // MINUTES) / 1000
    most_kwh, least_eur = offline_optimum(stays, limit_kw, eur_per_kwh)
    chosen = {
        "settlement": {"spread_eur_per_mwh": 0.01},
        "chargers": {"unit": "A", "volts": VOLTS, "phases": 1},
    }
    rows = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        installation_of(set_up(Path(folder), **chosen)) as installation,
    ):
        stock(installation, start, logged, limit_kw)
        for name, scheduler in {
            "uncontrolled": algorithms.UncontrolledCharging(),
            "least laxity": algorithms.SortedSchedulingAlgo(algorithms.least_laxity_first),
            "ours": our_scheduler(installation, start),
        }.items():
            load_kw, peak_kw = simulate(scheduler, start, stays, limit_kw)
            kwh, eur = load_kw.sum() * HOURS, load_kw @ eur_per_kwh[: len(load_kw)] * HOURS
            shares = 100 * kwh / most_kwh, 100 * least_eur(kwh) / eur
            rows[name] = kwh, eur, peak_kw, *shares
    rows["offline optimum"] = most_kwh, least_eur(most_kwh), limit_kw, 100, 100
    columns = ["kWh", "EUR", "peak of pilots, kW", "% of most energy", "least cost for it, %"]
    table = pd.DataFrame(rows, columns).T.round(2).to_string()
    print(f"\n{len(stays)} sessions from {start:%F}, {limit_kw} kW\n{table}", flush=True)


def main():
    if not (SHARED.is_dir() and SIMULATOR.is_dir()):
        print("Skipped: it needs acnportal and outside data. See docs/results.md.")
        return
    sys.path.append(str(SIMULATOR))
    for start in ((2023, 10, 2), (2023, 11, 6), (2024, 1, 8)):
        compare(datetime(*start, tzinfo=UTC), limit_kw=12)
