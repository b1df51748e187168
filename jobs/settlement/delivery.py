"""Reading how a day turned out, and whether it can be settled yet."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Floats
from aggregator.calendar import (
    DAY_SECONDS,
    HOUR_SECONDS,
    ONE_DAY,
    QUARTER_SECONDS,
    DeliveryDay,
    from_seconds,
    market_moment,
)
from aggregator.dispatch.day import DispatchDay
from aggregator.errors import TryLaterError
from aggregator.fleet.log import FleetLog, Sessions
from aggregator.fleet.snapshot import LogSnapshot
from aggregator.fleet.usage import touching
from aggregator.fleet.vehicles import stated_or
from aggregator.network.quarters import Quarters
from aggregator.settlement.balancer import Premises, first_day_needed
from aggregator.settlement.billing import MarketPrices
from aggregator.settlement.foresight import StayPrices
from db.books.settlements import settlement_of
from db.books.site_load import building_kw
from db.fleet.log import last_event
from db.market.bids import bid_periods, packed_schedules
from db.market.prices import read_imbalance, read_prices
from db.steering.dispatches import steered_days
from db.tables.bids import Bid, Kind
from db.tables.settlements import Basis, Settlement, Source, State
from jobs.bidding.bid_inputs import LogReader
from jobs.bidding.site_facts import paid_in_replay, site_names
from jobs.common.fingerprint import fingerprint
from jobs.common.phrases import count
from jobs.dispatch.knowledge import LOOKBACK, dispatch_day
from jobs.settings import Settings
from jobs.settings.model_values import log_rules_of, policy_of, tariffs_of, terms_of
from jobs.settlement.baseline_rows import BASELINE_WEEKS
from jobs.settlement.booking import Booking
from jobs.settlement.carried import Carried, settlement_before, starts_otherwise
from jobs.settlement.rows import MODEL_VERSION, Actuals, SubmittedBid

# A silence may take days to stand out, so for this long a final day can turn provisional again.
_WATCHED = timedelta(days=7)


class DayWaitsError(TryLaterError):
    """The day cannot be settled yet. It is never settled as zero."""


@dataclass(frozen=True)
class DayDigest:
    """A day's state, and digests of its data and of the vehicles and settings it is judged by."""

    state: State
    data: str
    rules: str
    note: str | None = None

    def fields(self, now: datetime, changes_seen: int) -> dict[str, object]:
        return {
            "state": self.state.value,
            "fingerprint": f"{self.data}:{self.rules}",
            "settled_at": now,
            "changes_seen": changes_seen,
            "note": self.note,
        }

    def outdates(self, settlement: Settlement | None, *, by_rules: bool) -> bool:
        """New settings or vehicle parameters rewrite a settled day only `by_rules`."""
        if settlement is None:
            return True
        data, rules = settlement.fingerprint.split(":")
        return data != self.data or (by_rules and rules != self.rules)


class DeliveryReader:
    """A day's prices and log. The weeks before it are read only when `facts` is asked for."""

    def __init__(
        self,
        session: Session,
        settings: Settings,
        logs: LogReader,
        delivery: DeliveryDay,
        now: datetime,
    ) -> None:
        self._session, self._settings, self._logs = session, settings, logs
        self._delivery, self._now = delivery, now
        if now < delivery.end:
            raise DayWaitsError("it has not been delivered yet")
        span, edges = (delivery.start, delivery.end), delivery.edges
        self._day_ahead = read_prices(session, *span).mean_between(edges)
        if np.isnan(self._day_ahead).any():
            raise DayWaitsError("its prices are missing; run `fetch` or `import prices`")
        published = read_imbalance(session, *span)
        self._published = published.short.mean_between(edges), published.long.mean_between(edges)

    def digest(
        self, *, idle: bool = False, was_final: bool = False, is_live: bool = False
    ) -> DayDigest:
        """With `idle`, the operator vouches that the log lacks nothing, however silent it is.

        A day that `is_live` stays provisional while a site or many vehicles are unheard of.
        """
        today = self._record(timedelta(0))
        latest = last_event(self._session, self._now)
        has_passed = latest is not None and latest >= self._delivery.end
        if not len(today.sessions) and not idle:
            self._refuse_silence(has_passed)
        elif has_passed and not (idle or was_final):
            self._refuse_leftovers(today.sessions)
            self._refuse_lost_night(today)
        is_watched = is_live and not (was_final and self._now > self._delivery.end + _WATCHED)
        note = self._partial_silence() if is_watched and has_passed and not idle else None
        is_final = (has_passed or idle) and not today.sessions.is_open.any() and not note
        state = State.FINAL if is_final else State.PROVISIONAL
        sessions, settings = today.as_logged(today.sessions), self._settings
        data = (today.fleet.ids[sessions.vehicle], sessions.plug_in, sessions.plug_out)
        # Left out where no session states it, so that days settled before it was known stand.
        fullness = [sessions.was_full] if np.isfinite(sessions.was_full).any() else []
        terms = terms_of(settings)
        rules = (
            today.fleet,
            today.ready_by,
            terms.feeder_kw,
            policy_of(settings),
            log_rules_of(settings),
        )
        penalties = terms.unmet_eur_per_kwh, terms.undelivered_eur_per_kwh, terms.spread_eur_per_mwh
        site = today.sites.of(sessions)
        sites = (
            np.append(today.sites.names, "")[site],
            np.append(today.sites.limit_kw, np.inf)[site],
        )
        prices = self._day_ahead, *self._published, self._stay_prices(sessions)
        return DayDigest(
            state,
            fingerprint(state.value, *data, sessions.energy_kwh, *prices, *fullness),
            fingerprint(*rules, *penalties, *sites, self._tariff(), MODEL_VERSION),
            note,
        )

    def with_history(self, digest: DayDigest) -> DayDigest:
        """With what the dispatcher learned among the rules, so a late session rewrites few days."""
        day = self._dispatch
        past, said = day.past.record, day.declarations
        learned, counts = np.unique(past.sessions.vehicle, return_counts=True)
        said = said.take(
            (said.declared_at < day.end)
            & (said.end > day.start)
            & (said.start < day.end + DAY_SECONDS)
        )
        history = (
            *(past.fleet.ids[learned], counts, replace(past.sessions, vehicle=counts[:0])),
            *(past.fleet.ids[said.vehicle], replace(said, vehicle=counts[:0]), day.prices),
        )
        network: list[object] = []
        if premises := self._premises:
            network = [premises.tariffs, premises.building_kw[premises.building_kw.any(axis=1)]]
        if day.facts:
            network += [day.facts, self._building_kw]
        return replace(digest, rules=fingerprint(digest.rules, *history, *network))

    def facts(self) -> Actuals:
        dispatch, record = self._dispatch, self._record(timedelta(weeks=BASELINE_WEEKS))
        record, day = record.owing(self._log(LOOKBACK), dispatch.start), self._delivery.day
        uses_published = self._settings.settlement.published_imbalance
        share = float(np.isfinite(self._published).all(axis=0).mean()) * uses_published
        prices = self._stay_prices(touching(record.sessions, dispatch.start, dispatch.end))
        stated_kw = self._log(LOOKBACK).fleet.charge_kw
        return Actuals(
            self._delivery,
            record,
            self._tariff(),
            share,
            dispatch.terms,
            dispatch,
            prices,
            stated_kw,
            was_steered=bool(steered_days(self._session, day - ONE_DAY, day)),
            premises=self._premises,
            building_kw=self._building_kw,
        )

    def with_paid_peaks(self, bid: Bid, promise: SubmittedBid) -> SubmittedBid:
        if not (self._dispatch.facts and self._dispatch.facts.paid.charges):
            return promise
        sites = site_names(self._dispatch.past.record)
        paid = paid_in_replay(self._session, self._settings, sites, bid.day, bid.kind, bid.method)
        return replace(promise, paid=paid)

    @cached_property
    def _building_kw(self) -> Floats | None:
        day = self._dispatch
        if day.facts is None:
            return None
        return building_kw(self._session, site_names(day.past.record), day.own_quarters)

    @cached_property
    def _premises(self) -> Premises | None:
        sites, tariffs = self._log(LOOKBACK).sites, tariffs_of(self._settings)
        if not (tariffs or np.isfinite(sites.limit_kw).any()):
            return None
        day, names = self._delivery.day, np.append(sites.names, "")
        start = market_moment(first_day_needed(day, day - timedelta(weeks=BASELINE_WEEKS)))
        quarters = Quarters.between(self._settings.calendar, start.timestamp(), self._dispatch.end)
        limit_kw = np.append(sites.limit_kw, np.inf).clip(max=self._dispatch.terms.feeder_kw)
        load_kw = np.nan_to_num(building_kw(self._session, names, quarters))
        return Premises(names, limit_kw, tariffs, quarters, load_kw)

    @cached_property
    def _dispatch(self) -> DispatchDay:
        log = self._log(LOOKBACK)
        return dispatch_day(self._session, self._settings, self._logs, log, self._delivery)

    def _stay_prices(self, sessions: Sessions) -> StayPrices:
        """To the end of the next day at least. A missing price is taken to be as high as any."""
        first, last = self._delivery.edges[[0, -1]]
        first = sessions.plug_in.min(initial=first) // HOUR_SECONDS * HOUR_SECONDS
        last = np.nanmax(sessions.plug_out, initial=last + DAY_SECONDS)
        step = 60 * self._delivery.minutes
        edges = np.arange(first, last + step, step).astype(np.int64)
        prices = read_prices(self._session, *map(from_seconds, edges[[0, -1]])).mean_between(edges)
        return StayPrices(
            first, np.repeat(stated_or(prices, np.nanmax(prices)), step // QUARTER_SECONDS)
        )

    def _partial_silence(self) -> str | None:
        day = self._delivery.day
        self._log(LOOKBACK)  # The replay will need it all, and it is quicker read in one go.
        silences = self._logs.silences(self._session, day, self._now)
        if not (partial := [str(each) for each in silences if not each.is_total]):
            return None
        others = f", and has {count(len(partial) - 1, 'more such gap')}" if partial[1:] else ""
        return (
            f"The day is provisional because {partial[0]}{others}. Import those sessions, or if "
            f"there were none, run `settle --day {day} --idle`."
        )

    def _refuse_silence(self, has_passed: bool) -> None:
        day = self._delivery.day
        if not has_passed:
            raise DayWaitsError("the log has not reached it; import its sessions")
        record = self._record(timedelta(weeks=BASELINE_WEEKS))
        if day in record.silent_days(day) or record.first_seen.min() >= self._delivery.edges[-1]:
            raise self._lacking("session")

    def _refuse_leftovers(self, sessions: Sessions) -> None:
        """In a large fleet, a few parked cars span any outage of the feed."""
        day = self._delivery.day
        if (sessions.plug_in >= self._delivery.edges[0]).any():
            return
        record = self._record(timedelta(weeks=BASELINE_WEEKS))
        if 2 * len(sessions) < len(record.fleet) and day in record.silent_days(day):
            raise self._lacking("plug-in")

    def _refuse_lost_night(self, today: LogSnapshot) -> None:
        """When the feed is back, all that fell due on that day may belong to the night before."""
        day = self._delivery.day
        if today.need_kwh(day) > 0:
            return
        record = self._record(timedelta(weeks=BASELINE_WEEKS))
        if record.stays_overnight and day - ONE_DAY in record.silent_days(day):
            raise DayWaitsError(
                "the log lacks the night before it; import those sessions, or if there were none, "
                f"run `settle --day {day} --idle`"
            )

    def _lacking(self, what: str) -> DayWaitsError:
        return DayWaitsError(
            f"the log has no {what} on it; import its sessions, or if nobody plugged in, "
            f"run `settle --day {self._delivery.day} --idle`"
        )

    def _tariff(self) -> MarketPrices:
        settlement = self._settings.settlement
        tariff = MarketPrices.around(self._day_ahead, settlement.spread_eur_per_mwh)
        return tariff.with_published(*self._published) if settlement.published_imbalance else tariff

    def _record(self, back: timedelta) -> LogSnapshot:
        day = self._delivery.day
        return self._logs.record(self._log(back), day - back, day, self._now)

    def _log(self, back: timedelta) -> FleetLog:
        day = self._delivery.day
        # The days after it show whether an open session's vehicle has plugged in again.
        ahead = ONE_DAY + timedelta(hours=self._settings.estimation.max_open_hours)
        return self._logs.log(self._session, day - back, day + ahead)


def bids_to_settle(
    session: Session,
    bids: list[Bid],
    digest: DayDigest,
    *,
    by_rules: bool,
    reopened: bool = False,
    booking: Booking | None = None,
) -> list[tuple[Bid, SubmittedBid]]:
    """Those with no settlement or an outdated one, and what each promised.

    A final hindsight settlement is replaced only `by_rules` or once it is `reopened`. So is one
    whose bid lost schedules to `erase`. One whose schedules were pruned follows only a change of
    the live bid's `booking`, or of the state in which the day before ended.
    """
    due = []
    for bid in bids:
        last = settlement_of(session, bid)
        own, is_asked = (booking if bid.kind == Kind.LIVE else None), by_rules or reopened
        if last and last.basis == Basis.HINDSIGHT:
            if is_asked or last.state != State.FINAL:
                due.append((bid, _promise_of(session, bid, own)))
        elif last and (
            starts_otherwise(session, bid, last)
            or (own and own.fingerprint != last.booking_fingerprint)
        ):
            due.append((bid, _promise_of(session, bid, own)))
        elif digest.outdates(last, by_rules=by_rules):
            promise = _promise_of(session, bid, own)
            is_whole = len(promise.schedules) == bid.vehicles
            is_wanted = bool(promise.schedules) and is_asked
            if last is None or last.state != State.FINAL or is_whole or is_wanted:
                due.append((bid, promise))
    return due


def _promise_of(session: Session, bid: Bid, booking: Booking | None) -> SubmittedBid:
    periods = bid_periods(session, bid)
    return SubmittedBid(
        booking.position.power_kw if booking else np.array([each.power_kw for each in periods]),
        np.array([period.forecast_eur_per_mwh for period in periods]),
        *packed_schedules(session, bid),
        Carried.read(session, settlement_before(session, bid)),
        is_live=bid.kind == Kind.LIVE,
        has_no_position=booking is not None and booking.position.source == Source.NONE,
    )
