"""Reading what a bid may know."""

from datetime import date, datetime, timedelta
from importlib.metadata import version

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, market_day, market_moment
from aggregator.estimation.training_days import TrainingDays
from aggregator.fleet.log import FleetLog
from aggregator.fleet.snapshot import LogSnapshot
from aggregator.market.forecast import Forecast
from aggregator.methods.pool import LOOKBACK_WEEKS
from db.log import last_event, read_log
from db.tables.bids import Kind
from jobs.bidding.planning import BidInputs
from jobs.settings import Settings
from jobs.settings.model_values import log_rules_of, settings_json, terms_of

# Read beyond the weeks asked for, so that a day on which the feed was down can be replaced.
_SPARE_WEEKS = 1


class LogReader:
    """Reads the log for one day after another, each stretch of it only once."""

    def __init__(self, settings: Settings, read_ahead_days: int = 0) -> None:
        self._settings, self._ahead = settings, timedelta(days=read_ahead_days)
        self._held: tuple[date, date, FleetLog] | None = None

    def log(self, session: Session, first: date, last: date) -> FleetLog:
        """At least those days."""
        if not (self._held and self._held[0] <= first and last <= self._held[1]):
            self._held, last = None, last + self._ahead
            log = read_log(session, market_moment(first), market_moment(last + ONE_DAY))
            self._held = first, last, log
        return self._held[2]

    def record(self, log: FleetLog, first: date, last: date, moment: datetime) -> LogSnapshot:
        settings = self._settings
        rules = log_rules_of(settings)
        return LogSnapshot.of(log, settings.calendar, (first, last), moment.timestamp(), rules)

    def evidence(self, session: Session, day: date, method: str, moment: datetime) -> TrainingDays:
        """The weeks before `day`, or before the log fell silent, as known at `moment`."""
        weeks = self._settings.estimation.weeks + _SPARE_WEEKS
        if method == "pooled":
            weeks = max(weeks, LOOKBACK_WEEKS)
        alive_until = market_day(last_event(session, moment) or moment) + ONE_DAY
        first = min(day, alive_until) - timedelta(weeks=weeks)
        log = self.log(session, first, day)
        delivery = self._settings.calendar.delivery(day)
        log = log.of_vehicles(log.retired_at > delivery.start.timestamp())
        return TrainingDays(self.record(log, first, day, moment), delivery)


def situation_of(
    settings: Settings, method: str, evidence: TrainingDays, forecast: Forecast
) -> BidInputs:
    weeks, lot_kw = settings.estimation.weeks, settings.orders.lot_kw
    solved_as = settings.solver.engine, settings.solver.gap
    return BidInputs(method, evidence, forecast, terms_of(settings), weeks, lot_kw, solved_as)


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


def staleness(situation: BidInputs) -> dict[str, str | None]:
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
    return {"stale_prices": prices, "stale_log": log}
