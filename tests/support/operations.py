"""A small fleet and a clock to set, for tests of the daemon."""

import os
import subprocess
import sys
import time
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from sqlmodel import select

from aggregator.calendar import MARKET_TIME, from_seconds
from aggregator.errors import AggregatorError
from aggregator.synthetic import generate_fleet, generate_prices
from db.fleet.log import store_log
from db.market.bids import store_bid
from db.market.prices import store_prices
from db.tables.bids import Kind
from jobs.bidding.bid_inputs import LogReader, provenance, situation_of
from jobs.bidding.forecast import forecast_for
from jobs.bidding.planning import bid_records, plan_day, plan_without_solver
from jobs.common.failures import describe
from jobs.initialise import initialise
from jobs.installation import open_installation
from jobs.settings.model_values import compute_of
from jobs.workers import supervisor
from tests.support.installations import ended_with
from tests.support.warm_start import run_warm

TODAY = date(2026, 3, 10)
YESTERDAY, TOMORROW = TODAY - timedelta(days=1), TODAY + timedelta(days=1)
QUICK = {"period_minutes": 60, "shadow_methods": [], "forecast": {"model": "four_day_mean"}}


def at(clock, day=TODAY):
    """That market time, such as "10:30", in UTC."""
    return datetime.fromisoformat(f"{day}T{clock}").replace(tzinfo=MARKET_TIME).astimezone(UTC)


class Clock:
    def __init__(self, now):
        self.now = now

    def __call__(self):
        return self.now


def stock(installation, *, prices_until=TODAY, log_until=TOMORROW, vehicles=4, **fleet):
    first, calendar = TODAY - timedelta(weeks=6), installation.calendar
    with installation.database.writing() as session:
        store_log(
            session, generate_fleet(vehicles, first, log_until, calendar, habit="regular", **fleet)
        )
        if prices_until:
            store_prices(session, generate_prices(first, prices_until, calendar), at("00:00"))
    return installation


def place_bid(installation, day, **fields):
    """A real live bid, made at 10:30 on the day before without the cost of a child process."""
    settings, now = installation.settings, at("10:30", day - timedelta(days=1))
    with installation.database.writing() as session:
        evidence = LogReader(settings).evidence(session, day, "hf", now)
        situation = situation_of(settings, "hf", evidence, forecast_for(session, settings, day))
        *_, record = bid_records(situation, compute_of(settings), plan_day)
        made = provenance(settings, day, "hf", Kind.LIVE, now)
        return store_bid(session, record.with_fields(**made, **fields))


def rows(installation, table, *conditions):
    with installation.database.reading() as session:
        return list(session.exec(select(table).where(*conditions)))


def tick(lanes):
    for lane in (
        lanes.fetch,
        lanes.trade,
        lanes.steer,
        lanes.shadow,
        lanes.keep_books,
        lanes.watch,
    ):
        lane()


def spare_children(monkeypatch):
    """Sound work runs in this process, to save start-up time. Other planners get a real child."""

    def supervise(function, *arguments, seconds):
        if arguments[-1] not in (plan_day, plan_without_solver):
            return supervisor.supervise(function, *arguments, seconds=seconds)
        try:
            *_, last = function(*arguments)
        except Exception as error:
            return supervisor.ChildReport(None, AggregatorError(describe(error)))
        return supervisor.ChildReport(last, None)

    monkeypatch.setattr("jobs.bidding.attempt.supervise", supervise)
    monkeypatch.setattr("jobs.daemon.bookkeeping.in_child", lambda job, *given: job(*given[:2]))


def session_lines(log, since, until):
    """A CSV of the sessions that began or ended in [since, until), as they stood at `until`."""
    sessions, lines = log.sessions, ["vehicle_id,plug_in,plug_out,energy_kwh"]
    columns = (sessions.vehicle, sessions.plug_in, sessions.plug_out, sessions.energy_kwh)
    for vehicle, plug_in, plug_out, energy_kwh in zip(*columns, strict=True):
        if plug_in < until.timestamp() and plug_out >= since.timestamp():
            has_ended = plug_out < until.timestamp()
            end = f"{from_seconds(plug_out).isoformat()},{energy_kwh:.3f}" if has_ended else ","
            lines.append(f"{log.fleet.ids[vehicle]},{from_seconds(plug_in).isoformat()},{end}")
    return "\n".join(lines) + "\n"


def install(folder, **settings):
    """An installation on disk, for real processes."""
    initialise(folder / "aggregator.toml", "NL", **{**QUICK, **settings})
    return open_installation(folder / "aggregator.toml")


def command_at(moment, *arguments):
    launcher = Path(__file__).with_name("at_time.py")
    return [sys.executable, "-P", str(launcher), moment.isoformat(), *map(str, arguments)]


def run_at(folder, moment, *arguments, code=0, environment=None, **options):
    """As `run_command`, far from the market's zone. `options` are those of `subprocess.run`."""
    environment = {**os.environ, "TZ": "America/Los_Angeles", **(environment or {})}
    if not options:
        return ended_with(code, run_warm(folder, arguments, environment, moment))
    options |= {"cwd": folder, "env": environment, "capture_output": True, "text": True}
    return ended_with(code, subprocess.run(command_at(moment, *arguments), timeout=300, **options))


def wait_for(condition, seconds=180):
    give_up_at = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < give_up_at, "it never happened"
        time.sleep(0.05)
    return result
