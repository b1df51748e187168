"""A month of the daemon's lanes on a simulated clock, through everything going wrong."""

from collections import Counter
from datetime import date, timedelta

import pytest

from aggregator.calendar import ONE_DAY, days_between
from aggregator.synthetic import generate_fleet
from db.books.settlements import settled_bids
from db.tables.bids import Bid
from db.tables.operations import Alert, Run
from jobs.bidding.planning import plan_day
from jobs.daemon.lanes import Lanes
from jobs.monitoring.status import read_status
from tests.support import broken_planners
from tests.support.entsoe import EntsoeServer
from tests.support.installations import installation_on
from tests.support.operations import QUICK, Clock, at, rows, session_lines, spare_children, tick
from tests.support.smtp import MailServer

DAYS = days_between(date(2025, 10, 10), date(2025, 11, 8))  # The clocks go back on 26 October.
ENTSOE_DOWN = days_between(date(2025, 10, 22), date(2025, 10, 28))
MAIL_DOWN = (date(2025, 10, 14), date(2025, 10, 15))
# The daemon is not running from the evening before until 11:45.
LATE_STARTS = (date(2025, 10, 19), date(2025, 10, 26), date(2025, 11, 3))
PLANNERS = {
    date(2025, 10, 15): (broken_planners.crashes, "solver_free"),
    date(2025, 10, 26): (broken_planners.hangs, "solver_free"),
    date(2025, 11, 5): (broken_planners.crashes_after_a_plan, "best_so_far"),
}
TICKS = ("02:30", "06:00", "10:29", "10:30", "11:45", "12:05", "13:00", "14:00")


@pytest.mark.long
def test_thirty_days_are_each_bid_settled_and_reported_once(database, tmp_path, monkeypatch):
    spare_children(monkeypatch)
    monkeypatch.setattr("jobs.inputs.entsoe.client._REQUEST_SPACING_SECONDS", 0)
    with EntsoeServer() as entsoe, MailServer(tmp_path) as mail:

        def start(deadline_seconds=600):
            installation = installation_on(
                database,
                **QUICK | {"period_minutes": None},
                entsoe=entsoe.settings,
                mail=mail.settings,
                inbox={"quiet_seconds": 0},
                solver={"deadline_seconds": deadline_seconds, "workers": 1},
            )
            return Lanes(installation, clock)

        clock = Clock(at("00:00", DAYS[0] - timedelta(weeks=5)))
        lanes = start()
        installation, fed_until = lanes.installation, clock.now
        log = generate_fleet(
            6, fed_until.date(), DAYS[-1] + 4 * ONE_DAY, installation.calendar, habit="regular"
        )
        installation.settings.inbox.folder.mkdir()
        for today in days_between(DAYS[0] - ONE_DAY, DAYS[-1] + 2 * ONE_DAY):
            entsoe.failure = "maintenance" if today in ENTSOE_DOWN else None
            if today == MAIL_DOWN[0]:
                mail.stop()
            if today == MAIL_DOWN[-1] + ONE_DAY:
                mail.start()
            planner, _ = PLANNERS.get(today + ONE_DAY, (plan_day, None))
            for time in TICKS[4:] if today in LATE_STARTS else TICKS:
                clock.now = at(time, today)
                if (time == "11:45" and today in LATE_STARTS) or time == "10:30":
                    lanes = start(deadline_seconds=2 if planner is broken_planners.hangs else 600)
                    lanes.live_bid.planner = planner
                if clock.now - fed_until > timedelta(hours=6):
                    feed = installation.settings.inbox.folder / "sessions.csv"
                    feed.write_text(session_lines(log, fed_until, clock.now))
                    fed_until = clock.now
                entsoe.published_until = today + ONE_DAY if time >= "14:00" else today
                tick(lanes)

    bids = rows(installation, Bid, Bid.day <= DAYS[-1])
    assert [(bid.day, bid.kind) for bid in bids] == [(day, "live") for day in DAYS]
    assert all(bid.made_at < installation.calendar.gate(bid.day) for bid in bids)
    assert all(bid.need_kwh > 0 for bid in bids)
    assert {bid.day: bid.fallback for bid in bids if bid.fallback_cause} == {
        day: fallback for day, (_, fallback) in PLANNERS.items()
    }
    assert sum(bool(bid.stale_prices) for bid in bids) >= 5
    handed_over = Counter(
        path.name[:10] for path in installation.settings.handover.outbox.iterdir()
    )
    assert set(map(str, DAYS)) <= set(handed_over) and len(set(handed_over.values())) == 1

    with database.reading() as session:
        settled = settled_bids(session, DAYS[0], DAYS[-1])
    assert [(bid.day, done.state) for bid, done in settled] == [(day, "final") for day in DAYS]
    attached = Counter(part.get_filename() for m in mail.messages for part in m.iter_attachments())
    assert [attached[f"report-{day}-settlements.csv"] for day in DAYS] == [1] * 30

    alerts = rows(installation, Alert)
    assert Counter(a.kind for a in alerts) == {"fallback": 3, "stale_prices": 1, "unsettled": 1}
    mailed = [subject for subject in mail.subjects if "Alert" in subject]
    assert len(mailed) == len(set(mailed)) == len(alerts)
    assert rows(installation, Run, Run.outcome == "failed") == []
    assert not read_status(installation, clock.now).must_act
