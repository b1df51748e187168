"""A generated depot at real prices: twelve vans live behind a limit, and the cost of `ready_by`."""

import logging
import tempfile
from contextlib import closing
from datetime import date, time, timedelta

import numpy as np
import pandas as pd
import pytest

from aggregator.calendar import ONE_DAY, days_between, market_moment
from db.fleet.sites import store_sites
from db.upkeep.schema import open_database
from jobs import api
from jobs.bidding.bid_inputs import LogReader
from jobs.daemon.steering import DispatchDuty
from jobs.dispatch.knowledge import LOOKBACK, dispatch_day
from tests.benchmarks.residential import DATA, has_data, in_pairs
from tests.support.installations import installation_on
from tests.support.nights import Night, Wire
from tests.support.operations import spare_children
from tests.support.world import Van, World

FIRST = date(2023, 11, 13)
READY_BY = time(6)


def depot():
    tables = {
        name: pd.read_csv(DATA / "depot" / f"{name}.csv") for name in ("vehicles", "sessions")
    }
    stays = tables["sessions"]
    times = {name: pd.to_datetime(stays[name], utc=True) for name in ("plug_in", "plug_out")}
    return tables, stays.assign(**times)


class LiveVans(Night):
    """Live from noon on the first day. Without a limit, the log is taken as it is."""

    def __init__(self, database, limit_kw, until, vans=12):
        tables, stays = depot()
        vehicles = tables["vehicles"].query("site == 'north'")[:vans]
        since, folder = market_moment(FIRST, time(12)), database.file.parent
        stays = stays[stays.vehicle_id.isin(vehicles.vehicle_id) & (stays.plug_in < until)]
        live = stays[stays.plug_in > since] if limit_kw else stays[:0]
        cars = [
            Van(name, "north", came.timestamp(), left.timestamp(), kwh)
            for name, came, left, kwh in live.to_numpy()
        ]
        self.world = World(cars, {"north": limit_kw or np.inf}, since.timestamp())
        self.here = installation_on(
            database, method="pooled", shadow_methods=[], chargers={"outbox": "unused"}
        )
        self.wire, self.duty, self.alerts = Wire(self.world), DispatchDuty(self.here), {}
        stays.drop(live.index).to_csv(folder / "sessions.csv", index=False)
        vehicles.to_csv(folder / "vehicles.csv", index=False)
        api.import_vehicles(self.here, until, [folder / "vehicles.csv"])
        api.import_sessions(self.here, until, [folder / "sessions.csv"])
        api.import_prices(self.here, until, sorted(DATA.glob("prices/NL_2023_60min.csv")))
        with database.writing() as session:
            store_sites(session, self.world.limits_kw)

    def live(self, days, minutes, **given):
        """Each day is bid at half past ten on its eve, and ends at noon on its morrow."""
        self.world.first_seconds = 60 * (minutes + 1)
        for day in days:
            self.run(market_moment(day, time(10, 30)).timestamp(), minutes=minutes, **given)
            api.bid(self.here, market_moment(day, time(10, 30)), day + ONE_DAY)
            self.run(market_moment(day + ONE_DAY, time(10)).timestamp(), minutes=minutes, **given)

    def learned_kwh(self, day):
        settings = self.here.settings
        with self.here.database.reading() as session:
            logs, delivery = LogReader(settings), settings.calendar.delivery(day)
            log = logs.log(session, day - LOOKBACK, day)
            return (
                dispatch_day(session, settings, logs, log, delivery)
                .drivers.habits.mean_kwh(np.arange(12))
                .mean()
            )


def twelve_vans(limit_kw, weeks=0):
    last = FIRST + timedelta(days=3)
    end = FIRST + timedelta(weeks=weeks) if weeks else last
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(open_database(f"sqlite:///{folder}/live/a.db", create=True)) as database,
        closing(open_database(f"sqlite:///{folder}/true/a.db", create=True)) as unlimited,
        pytest.MonkeyPatch.context() as monkeypatch,
    ):
        spare_children(monkeypatch)
        night = LiveVans(database, limit_kw, market_moment(end + ONE_DAY, time(12)))
        api.bid(night.here, market_moment(FIRST - ONE_DAY, time(10, 30)), FIRST)
        night.live(days_between(FIRST, last - ONE_DAY), minutes=5)
        left = [van for van in night.world.vans if van.plug_out < night.world.now]
        warned = [
            f"{pd.Timestamp(at, unit='s', tz='CET'):%a %H:%M}" for at, _ in night.alerts.values()
        ]
        night.live(days_between(last, max(end - ONE_DAY, last)), minutes=15)
        settled = api.settle(
            night.here, market_moment(end + ONE_DAY, time(12)), FIRST, last=last
        ).settled
        short_kwh, need_kwh = np.sum([(van.short_kwh, van.need_kwh) for van in left], axis=0)
        reported_kwh = sum(each.left_behind_kwh for _, each in settled)
        print(
            f"Behind {limit_kw} kW for three nights: warned {warned or 'never'}. {short_kwh:.0f} "
            f"of {need_kwh:.0f} kWh short, reported as {reported_kwh:.0f}. The worst-off van got "
            f"{min(van.kwh / van.need_kwh for van in left):.0%}. At most "
            f"{max(van.pauses for van in left)} pauses, and "
            f"{sum(night.world.overloads.values())} minutes over the limit.",
            flush=True,
        )
        if weeks:
            true_kwh = LiveVans(unlimited, None, market_moment(end, time(12))).learned_kwh(end)
            learned = f"{night.learned_kwh(end):.1f} kWh, and from the true needs {true_kwh:.1f}"
            print(f"After {weeks} weeks the learned need is {learned}.", flush=True)


def ready_by():
    tables, _ = depot()
    promised = tables | {"vehicles": tables["vehicles"].assign(ready_by=f"{READY_BY:%H:%M}")}
    costs = in_pairs(
        {"Without": {"tables": tables}, "With": {"tables": promised, "audit": unready}}
    )
    more = costs["With"].cost_eur.pooled / costs["Without"].cost_eur.pooled - 1
    print(f"ready_by costs {more:.1%} more.")


def unready(loads):
    """From the exported loads and the raw log: who left short after six with a need seen before."""
    stays = depot()[1].sort_values("plug_in")
    stays["seen_kwh"] = stays.groupby("vehicle_id").energy_kwh.transform(
        lambda kwh: kwh.cummax().shift()
    )
    loads = loads.assign(
        end=pd.to_datetime(loads.start_utc, utc=True) + pd.Timedelta(seconds=899)
    ).sort_values("end")
    met = pd.merge_asof(loads, stays, left_on="end", right_on="plug_in", by="vehicle_id")
    stays = stays.merge(
        (met.groupby(["vehicle_id", "plug_in"]).power_kw.sum() / 4).rename("got_kwh").reset_index()
    )
    stays = stays[(stays.plug_in > loads.end.min()) & (stays.plug_out < loads.end.max())]
    owed = stays[
        (stays.plug_out.dt.tz_convert("CET").dt.time >= READY_BY)
        & (stays.energy_kwh <= stays.seen_kwh)
    ]
    short_kwh = (owed.energy_kwh - owed.got_kwh).clip(0)
    lacking = f"{(short_kwh > 0.05).sum()} lacked {short_kwh.sum():.1f} kWh"
    return f"Of {len(owed):,} stays that were owed a full battery, {lacking}."


def main():
    logging.disable(logging.INFO)
    if has_data():
        twelve_vans(21, weeks=4)
        twelve_vans(70)
        ready_by()
