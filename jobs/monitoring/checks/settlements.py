"""Checks that delivered days are settled, and went as they were bid."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, days_between, market_day, market_moment
from db.books.settlements import settled_bids
from db.fleet.log import last_event
from db.operations.runs import last_run
from db.tables.bids import Kind
from jobs import timetable
from jobs.common.phrases import name_days
from jobs.monitoring.problems import AlertKind, Finding
from jobs.monitoring.watched_log import watch
from jobs.settings import Settings

_RECENT = timedelta(days=14)
_OVERDUE_AFTER = timedelta(hours=6)
_URGENT_FOR = timedelta(days=3)


def overdue_settlements(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    overdue = timetable.last_day_to_settle(settings, now - _OVERDUE_AFTER)
    days = [bid.day for bid in timetable.unsettled_live_bids(session, overdue)]
    if days:  # Only a plug-in on the next working day shows that nobody came.
        rests = watch(session, settings, now).attendance.rest_days()
        days = [day for day in days if not rests.issuperset(days_between(day, overdue))]
    if days:
        began = max(day for day in days if day - ONE_DAY not in days)
        unpriced = timetable.days_without_prices(session, began, began)
        # After downtime the daemon first gets its chance to catch up.
        run = last_run(session, "daemon.settle")
        was_tried = run is not None and run.started_at >= market_moment(days[-1] + ONE_DAY)
        yield Finding(
            AlertKind.UNSETTLED,
            str(began) if was_tried else None,
            f"Settlement is overdue for {name_days(days)}",
            "Prices are missing. Settlement follows when they come."
            if unpriced
            else "Run `aggregator settle`, which says what each day waits for.",
            # Data that is lost for good must not keep the heartbeat off.
            must_act=overdue - days[-1] < _URGENT_FOR,
        )


def large_deviations(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    """Not for a day that the log has yet to pass, since most of its load is still missing."""
    logged_until = market_day(last_event(session, now) or now)
    for bid, settled in settled_bids(session, market_day(now) - _RECENT, logged_until - ONE_DAY):
        deviation_kwh = settled.short_kwh + settled.surplus_kwh
        is_large = deviation_kwh > settings.alerts.tolerated_kwh(settled.need_kwh)
        is_news = now - max(settled.settled_at, market_moment(bid.day)) < 2 * ONE_DAY
        if bid.kind == Kind.LIVE and is_news and is_large and bid.revision > 0:
            yield Finding(
                AlertKind.DEVIATION,
                str(bid.day),
                f"Deviations on {bid.day} were over the threshold",
                f"The fleet was underbought by {settled.short_kwh:,.0f} kWh and overbought by "
                f"{settled.surplus_kwh:,.0f} kWh, against a need of {settled.need_kwh:,.0f} kWh. "
                "The day's report shows which vehicles and hours.",
                must_act=False,
            )
