"""Reading what a bid may know."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta
from importlib.metadata import version

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, market_day, market_moment
from aggregator.dispatch.sites import SiteFacts
from aggregator.estimation.training_days import TrainingDays
from aggregator.fleet.changes import FleetChange
from aggregator.fleet.log import FleetLog
from aggregator.fleet.silence import Attendance, Silence
from aggregator.fleet.snapshot import LogSnapshot
from aggregator.market.forecast import Forecast
from aggregator.methods.pool import LOOKBACK_WEEKS
from aggregator.model.terms import Policy
from db.fleet.changes import read_changes
from db.fleet.log import last_event, read_log
from db.tables.bids import Kind
from jobs.bidding.planning import BidInputs
from jobs.settings import Settings
from jobs.settings.model_values import log_rules_of, policy_of, settings_json, terms_of

# Read beyond the weeks asked for, so that a day on which the feed was down can be replaced.
_SPARE_WEEKS = 1
_LONGEST_CLOSURE = timedelta(weeks=10)
# A silence is judged by the weeks before it, and by how long it went on.
_WATCHED_BEFORE, _WATCHED_AFTER = timedelta(weeks=5), timedelta(days=4)


class LogReader:
    """Reads the log for one day after another, each stretch of it only once."""

    def __init__(self, settings: Settings, read_ahead_days: int = 0) -> None:
        self._settings, self._ahead = settings, timedelta(days=read_ahead_days)
        self._held: tuple[date, date, FleetLog] | None = None
        self._changes: dict[FleetChange, datetime] = {}

    def log(self, session: Session, first: date, last: date) -> FleetLog:
        """At least those days."""
        if not (self._held and self._held[0] <= first and last <= self._held[1]):
            self._held, last = None, last + self._ahead
            log = read_log(session, market_moment(first), market_moment(last + ONE_DAY))
            self._held, self._changes = (first, last, log), read_changes(session)
        return self._held[2]

    def record(
        self, log: FleetLog, first: date, last: date, moment: datetime, *, everyone: bool = False
    ) -> LogSnapshot:
        calendar, rules = self._settings.calendar, log_rules_of(self._settings)
        changes = tuple(change for change, stated in self._changes.items() if stated <= moment)
        return LogSnapshot.of(
            log, calendar, (first, last), moment.timestamp(), rules, changes, everyone=everyone
        )

    def silences(self, session: Session, day: date, now: datetime) -> list[Silence]:
        """The unusual silences for which a past day lacks sessions."""
        last = max(day, min(day + _WATCHED_AFTER, market_day(now) - ONE_DAY))
        first = day - _WATCHED_BEFORE
        record = self.record(self.log(session, first, last), first, last, now)
        # The morning after a site's silence lacks the cars that came the night before.
        eve = day - ONE_DAY if record.stays_overnight else day
        return [
            silence
            for silence in Attendance(record, last).silences
            if silence.first <= day and silence.last >= (day if silence.is_total else eve)
        ]

    def evidence(self, session: Session, day: date, method: str, moment: datetime) -> TrainingDays:
        """What a bid for `day` learns from."""
        return self.as_logged(session, day, method, moment).adjusted()

    def as_logged(self, session: Session, day: date, method: str, moment: datetime) -> TrainingDays:
        """The weeks before `day`, or before the log fell silent, as known at `moment`."""
        weeks = self._settings.estimation.weeks + _SPARE_WEEKS
        if method == "pooled":
            weeks = max(weeks, LOOKBACK_WEEKS)
        alive_until = market_day(last_event(session, moment) or moment) + ONE_DAY
        first = min(day, alive_until) - timedelta(weeks=weeks)
        first -= _time_set_aside(session, first, day, moment)
        log = self.log(session, first, day)
        delivery = self._settings.calendar.delivery(day)
        log = log.of_vehicles(log.retired_at > delivery.start.timestamp())
        return TrainingDays(self.record(log, first, day, moment), delivery)


def _time_set_aside(session: Session, first: date, day: date, moment: datetime) -> timedelta:
    """How much further to look back, to make up for closures and other changes that have ended."""
    spans = [
        change.last - change.first + ONE_DAY
        for change, stated in read_changes(session).items()
        if stated <= moment and change.last and first <= change.last < day and not change.site
    ]
    return min(sum(spans, timedelta(0)), _LONGEST_CLOSURE)


def situation_of(
    settings: Settings,
    method: str,
    evidence: TrainingDays,
    forecast: Forecast,
    sites: SiteFacts | None = None,
) -> BidInputs:
    weeks, lot_kw = settings.estimation.weeks, settings.orders.lot_kw
    solved_as = settings.solver.engine, settings.solver.gap
    policy = policy_of(settings)
    # Where sites have no plan, the paper's methods know nothing of steering but its chargers.
    if method != "pooled" and not sites:
        policy = Policy(steering=policy.steering, chargers=policy.chargers)
    return BidInputs(
        method, evidence, forecast, terms_of(settings), weeks, lot_kw, solved_as, policy, sites
    )


def provenance(
    settings: Settings, day: date, method: str, kind: Kind, now: datetime
) -> dict[str, object]:
    """The fields of a bid that say what it is and what made it."""
    return {
        "day": day,
        "kind": kind.value,
        "method": method,
        "minutes": settings.calendar.delivery(day).minutes,
        "made_at": now,
        "version": version("ev-aggregator"),
        "settings_json": settings_json(settings),
    }


def staleness(
    situation: BidInputs, logged: TrainingDays | None = None, half_stored: Sequence[str] = ()
) -> dict[str, str | None]:
    """The fields of a bid that say where its inputs were older than they should be."""
    evidence, newest = situation.evidence, situation.forecast.newest_day
    prices = log = None
    if newest is None:
        prices = "No prices are stored, so the bid assumes a flat price."
    elif newest <= evidence.last_whole_day:
        prices = f"The newest stored prices are those of {newest}."
    if not len(evidence.record.sessions):
        log = "The log holds no session."
    elif evidence.last_whole_day in evidence.silent_days and evidence.days:
        log = f"The log has been silent since {evidence.days[0]}."
    elif logged and (partial := [each for each in logged.attendance.silences if each.ongoing]):
        log = f"Earlier days fill the gap, as {' and '.join(map(str, partial))}."
    if half_stored:
        log = f"{log or ''} Only a part of {' and '.join(half_stored)} was stored.".strip()
    return {"stale_prices": prices, "stale_log": log}
