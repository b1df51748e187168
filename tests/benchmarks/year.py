"""A year of the daemon's lanes on a simulated clock, through outages, hangs and a restore.

The trader's webhook and the mail server are the witnesses: what counts is what reached them. To
keep it short, the clock stops two to four times a day, and the reports' charts are left blank.
"""

import logging
import random
import shutil
import tempfile
from collections import Counter
from contextlib import ExitStack
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import pytest

from aggregator.calendar import ONE_DAY, days_between
from aggregator.synthetic import generate_fleet
from db.tables.operations import Run
from jobs import api
from jobs.daemon.lanes import Lanes
from jobs.settlement.ledger import read_ledger
from jobs.workers.supervisor import ChildReport
from tests.support import broken_planners
from tests.support.entsoe import EntsoeServer, price_at
from tests.support.operations import Clock, at, rows, session_lines, spare_children, tick
from tests.support.smtp import MailServer
from tests.support.webhook import Webhook

# It has both clock changes, and the market's move to quarter-hours.
DAYS = days_between(date(2025, 7, 1), date(2026, 6, 30))
VEHICLES = 12
# How often each fault strikes in a year, and for how many days.
FAULTS = {
    "prices are down": (4, 4),
    "mail is down": (4, 2),
    "the export is late": (6, 2),
    "one vehicle's sessions are a week late": (4, 1),
    "the webhook fails at first": (10, 1),
    "the database is away at first": (6, 1),
    "the daemon starts at 11:45": (10, 1),
    "the daemon restarts": (30, 1),
    "the solver hangs": (5, 1),
    "the solver crashes": (5, 1),
}
BACKUP_AGE_DAYS = 4


def draw_faults(days, seed):
    chance, faults = random.Random(seed), {day: set() for day in days}
    for fault, (times, length) in FAULTS.items():
        for first in chance.sample(range(len(days) - 10), -(-times * len(days) // 365)):
            for day in days[first : first + length]:
                faults[day].add(fault)
    return faults


class Operation:
    """The daemon, and the world around it."""

    def __init__(self, folder, days, stack):
        self.config, self.clock = folder / "aggregator.toml", Clock(at("00:00", days[0]))
        self.entsoe = stack.enter_context(EntsoeServer())
        self.mail = stack.enter_context(MailServer(folder))
        self.trader = stack.enter_context(Webhook())
        self.process = stack.enter_context(ExitStack())
        self.settings = api.initialise(
            self.config,
            "NL",
            dispatch={"assume": "departure"},
            shadow_methods=[],
            forecast={"model": "four_day_mean"},
            solver={"workers": 1},
            inbox={"quiet_seconds": 0},
            entsoe=self.entsoe.settings,
            mail=self.mail.settings,
            handover={"webhook_url": self.trader.url},
            upkeep={"backup_folder": "backups", "keep_report_days": 30, "keep_inbox_days": 14},
        )
        first, calendar = days[0] - timedelta(weeks=6), self.settings.calendar
        self.log = generate_fleet(
            VEHICLES, first, days[-1] + 9 * ONE_DAY, calendar, habit="regular"
        )
        self.fed_until, self.held_back = at("00:00", first), {}
        self.is_mail_down, self.orders = False, []
        self.start()

    def start(self):
        self.process.close()
        self.fleet = self.process.enter_context(api.open_installation(self.config))
        self.lanes = Lanes(self.fleet, self.clock)

    def live_through(self, day, faults, restores):
        self.entsoe.failure = "maintenance" if "prices are down" in faults else None
        if self.is_mail_down != ("mail is down" in faults):
            self.is_mail_down = not self.is_mail_down
            (self.mail.stop if self.is_mail_down else self.mail.start)()
        starts_late = "the daemon starts at 11:45" in faults
        if starts_late or "the daemon restarts" in faults:
            self.start()
        is_eventful = bool(faults or restores)
        times = ["11:45"] if starts_late else [*["06:00"] * is_eventful, "10:30"]
        for time in [*times, *["11:50"] * is_eventful, "14:00"]:
            self.clock.now = at(time, day)
            self.entsoe.published_until = day + ONE_DAY * (time == "14:00")
            if time in times and "the export is late" not in faults:
                self.export_sessions(day, "one vehicle's sessions are a week late" in faults)
            if restores and time == "11:50":
                self.restore()
            self.pass_once(faults if time == times[-1] else ())

    def pass_once(self, faults):
        self.trader.status = 503 if "the webhook fails at first" in faults else 200
        file, before = self.fleet.database.file, len(self.trader.requests)
        with pytest.MonkeyPatch.context() as patch, ExitStack() as repairs:
            if "the solver hangs" in faults:
                patch.setattr(self.lanes.live_bid, "planner", broken_planners.hangs)
                patch.setattr("jobs.bidding.attempt.Attempt.seconds_to_solve", lambda _: 2)
            elif "the solver crashes" in faults:
                patch.setattr(self.lanes.live_bid, "planner", broken_planners.crashes)
            if "the database is away at first" in faults:
                self.fleet.database.close()
                repairs.callback(file.rename(file.with_suffix(".away")).rename, file)
            tick(self.lanes)
        self.orders += [
            {"at": self.clock.now, "taken": self.trader.status == 200}
            | order
            | {"key": headers["Idempotency-Key"]}
            for headers, order in self.trader.requests[before:]
        ]

    def export_sessions(self, day, holds_one_back):
        header, *lines = session_lines(self.log, self.fed_until, self.clock.now).splitlines()
        if holds_one_back:
            late = [line for line in lines if line.startswith(f"{self.log.fleet.ids[0]},")]
            ended = [line for line in late if not line.endswith(",")]
            self.held_back.setdefault(day + 7 * ONE_DAY, []).extend(ended)
            lines = [line for line in lines if line not in late]
        for due in [due for due in self.held_back if due <= day]:
            lines += self.held_back.pop(due)
        (self.settings.inbox.folder / "sessions.csv").write_text("\n".join([header, *lines]))
        self.fed_until = self.clock.now

    def restore(self):
        """As docs/how-to/back-up-restore-and-move.md says, just before a gate."""
        self.process.close()
        backup = sorted(self.settings.upkeep.backup_folder.iterdir())[-BACKUP_AGE_DAYS]
        shutil.copy(backup, self.fleet.database.file)
        inbox = self.settings.inbox.folder
        for file in sorted((inbox / "done").iterdir()):
            if file.name > backup.name.removeprefix("daily-"):
                file.rename(inbox / file.name)
        self.start()


def check_orders(operation, days):
    """Returns the position that the trader holds for each period."""
    orders = pd.DataFrame(operation.orders).query(f"day <= '{days[-1]}'")
    gates = [at("12:00", date.fromisoformat(day) - ONE_DAY) for day in orders.day]
    assert (orders["at"] < pd.Series(gates, orders.index)).all()
    standing = orders[orders.taken].sort_values("revision").groupby("day").tail(1)
    fallbacks = standing.fallback.notna().sum()
    print(f"{len(standing)} of {len(days)} bids reached the trader before their gates.")
    print(f"{fallbacks} were fallbacks; {len(orders)} orders were posted in all.")
    assert sorted(standing.day) == [str(day) for day in days]
    assert (orders.groupby(["day", "revision"]).key.nunique() == 1).all()
    assert orders[orders.taken].key.is_unique
    periods = [p | {"minutes": o.minutes} for o in standing.itertuples() for p in o.periods]
    return pd.DataFrame(periods).astype({"start_utc": "datetime64[s, UTC]"})


def check_books(fleet, days, traded):
    with fleet.database.reading() as session:
        ledger = read_ledger(session, days[0], days[-1], "hf")
    total = ledger.followed.total()
    names = ("settlements", "vehicle-deviations", "vehicle-months")
    exports = {name: api.table(fleet, name, days[0], days[-1]) for name in names}
    print(f"The ledger: {len(ledger.settled)} days, {total.cost_eur:.4f} EUR.")
    for name, table in exports.items():
        print(f"The sum of export {name}: {table.cost_eur.sum():.4f} EUR.")
    settled = exports["settlements"]
    kwh = traded.power_kw * traded.minutes / 60
    auction_eur = (kwh * traded.start_utc.map(price_at)).sum() / 1000
    print(f"Day-ahead: {settled.day_ahead_eur.sum():.4f} EUR; by the orders, {auction_eur:.4f}.")
    assert list(settled.day) == [str(day) for day in days] and set(settled.state) == {"final"}
    for table in exports.values():
        assert table.cost_eur.sum() == pytest.approx(total.cost_eur, abs=0.01)
    assert settled.day_ahead_eur.sum() == pytest.approx(auction_eur, abs=0.01)
    assert total.bought_kwh - total.sold_kwh == pytest.approx(kwh.sum(), abs=0.01)


def check_mail(operation):
    bodies = [m.get_content() for m in operation.mail.messages if "Alert:" in m["Subject"]]
    kinds = Counter(body.split()[-1].rstrip(".") for body in bodies)
    print(f"{len(operation.mail.messages) - len(bodies)} reports, and alerts: {dict(kinds)}.")
    assert kinds["restored"] == 1 and not kinds["missed_gate"]
    assert rows(operation.fleet, Run, Run.outcome == "failed") == []


def import_here(function, *arguments, seconds):
    """Saves starting a process for each of the year's files."""
    return ChildReport([None, *function(*arguments)][-1], None)


def simulate(folder, days, seed=1):
    faults, restore_on = draw_faults(days, seed), days[len(days) * 3 // 5]
    with ExitStack() as stack:
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        spare_children(patch)
        patch.setattr("jobs.inputs.entsoe.client._REQUEST_SPACING_SECONDS", 0)
        patch.setattr("jobs.reports.drawing.as_png", lambda figure: b"")
        patch.setattr("jobs.daemon.inbox.supervise", import_here)
        patch.delenv("AGGREGATOR_ENTSOE__URL", raising=False)  # It would outrank the server's.
        operation = Operation(folder, days, stack)
        for day in days_between(days[0] - ONE_DAY, days[-1] + 3 * ONE_DAY):
            operation.live_through(day, faults.get(day, ()), day == restore_on)
        check_books(operation.fleet, days, check_orders(operation, days))
        check_mail(operation)


def main():
    logging.disable(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        simulate(Path(folder), DAYS)
    logging.disable(logging.NOTSET)
