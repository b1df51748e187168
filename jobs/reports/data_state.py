"""How far the figures can be trusted: what the bids stood on, and how fresh the inputs are."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from statistics import fmean

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, market_day, market_moment
from db.books.settlements import is_missed
from db.books.touched_days import reopened_days
from db.fleet.log import last_event
from db.market.prices import last_price_start
from db.operations.alerts import alerts_since
from db.reporting.lookups import rejected_rows_since
from db.steering.dispatches import ignoring_chargers
from db.tables.bids import Bid
from db.tables.settlements import Basis, Settlement, State
from jobs.bidding.bid_inputs import LogReader
from jobs.common.phrases import count
from jobs.reports import sentences
from jobs.reports.day_records import DayRecords
from jobs.reports.document import Fact, Section
from jobs.reports.editions import Change
from jobs.reports.wording import long_day, moment, one_line, sentence, share, short_day
from jobs.settings import Settings
from jobs.settlement.ledger import Ledger

_TITLE = "State of the data"
# The learned forecasts are the usual case, and need no remark.
_FORECASTS = {
    "four_day_mean": "The mean of the last four days with prices.",
    "flat_stand_in": "A flat stand-in, because no earlier price was stored.",
    "repeated": "None was made. The one shown came with the repeated position.",
    "none": "None was made.",
}
_LISTED, _LISTED_CHARGERS, _LISTED_FALLBACKS = 3, 10, 10


def of_day(
    session: Session,
    settings: Settings,
    now: datetime,
    records: DayRecords | None,
    changes: Sequence[Change] = (),
) -> Section:
    facts = [("Rewritten", str(each)) for each in changes[-_LISTED:] if not each.was_final]
    if records and not is_missed(records.bid):
        facts += _bid(settings, records.bid)
    if records and records.settlement:
        facts += _settlement(session, settings, now, records.bid, records.settlement)
    if records:
        facts += _chargers(session, records.bid.day, records.bid.day)
    return Section(_TITLE, facts=[*facts, *_inputs(session, settings, now)])


def of_range(
    session: Session,
    settings: Settings,
    now: datetime,
    days: int,
    bids: Sequence[Bid],
    ledger: Ledger,
) -> Section:
    states = {
        "final": len(ledger.settled) - ledger.provisional_days,
        "provisional": ledger.provisional_days,
        "not settled": len(bids) - len(ledger.settled),
        "without a bid": days - len(bids),
    }
    tally = ", ".join(f"{number:,} {state}" for state, number in states.items() if number)
    facts = [("Days", f"{tally}."), *_bids(bids)]
    if bids:
        facts += _chargers(session, bids[0].day, bids[-1].day)
    if ledger.settled:
        facts.append(_imbalance(fmean(each.published_share for each in ledger.settlements)))
    return Section(_TITLE, facts=[*facts, *_inputs(session, settings, now)])


def _bid(settings: Settings, bid: Bid) -> Iterator[Fact]:
    made = moment(bid.made_at, settings.calendar.timezone)
    # A repeated or empty position was planned for no vehicle in particular.
    fleet = f" for {count(bid.vehicles, 'vehicle')}" if bid.vehicles or not bid.fallback else ""
    remarks = [sentence(each) for each in (bid.stale_prices, bid.stale_log, bid.note) if each]
    yield "Bid", " ".join([f"{bid.method} ({bid.kind}){fleet}, made {made}.", *remarks])
    if bid.fallback:
        yield "Fallback", sentences.fallback(bid)
    if bid.forecast_model in _FORECASTS:
        yield "Forecast", _FORECASTS[bid.forecast_model]


def _bids(bids: Sequence[Bid]) -> Iterator[Fact]:
    if kinds := Counter(f"{bid.method} ({bid.kind})" for bid in bids if not is_missed(bid)):
        yield "Bids", ", ".join(f"{number:,} by {kind}" for kind, number in kinds.items()) + "."
    if stale := sum(bool(bid.stale_prices or bid.stale_log) for bid in bids):
        yield "Old inputs", f"{count(stale, 'bid')}. See `aggregator export bid-records`."
    for bid in [bid for bid in bids if bid.fallback][-_LISTED_FALLBACKS:]:
        yield "Fallback", f"{short_day(bid.day)}: {sentences.fallback(bid)}"


def _settlement(
    session: Session, settings: Settings, now: datetime, bid: Bid, settled: Settlement
) -> Iterator[Fact]:
    state = "Final."
    if settled.state == State.PROVISIONAL:
        silences = LogReader(settings).silences(session, bid.day, now)
        usual = "a session is still open, or the log has not passed the day's end"
        state = f"Provisional: {'; '.join(map(str, silences[:_LISTED])) or usual}."
    if reopened_days(session, bid.day, bid.day):
        state += " Data has arrived since; `aggregator settle` will take it in."
    if settled.basis == Basis.HINDSIGHT:
        state += f" Settled with hindsight; `aggregator settle --day {bid.day}` replays it."
    yield "Settlement", f"{state} {sentence(settled.note)}" if settled.note else state
    yield _imbalance(settled.published_share)


def _chargers(session: Session, first: date, last: date) -> Iterator[Fact]:
    if ids := ignoring_chargers(session, market_moment(first), market_moment(last + ONE_DAY)):
        others = f" and {len(ids) - _LISTED_CHARGERS:,} more" if ids[_LISTED_CHARGERS:] else ""
        named = ", ".join(map(one_line, ids[:_LISTED_CHARGERS]))
        yield "Chargers", f"Limits were ignored, and the load taken as fixed, at {named}{others}."


def _imbalance(published_share: float) -> Fact:
    assumed = "the day-ahead price plus or minus the spread"
    if published_share == 0:
        return "Imbalance", f"Priced at {assumed}."
    if published_share == 1:
        return "Imbalance", "Priced as published."
    return "Imbalance", f"{share(published_share, 1)} priced as published, the rest at {assumed}."


def _inputs(session: Session, settings: Settings, now: datetime) -> Iterator[Fact]:
    timezone = settings.calendar.timezone
    if event := last_event(session, now):
        yield "Log", f"The last plug-in or plug-out was on {moment(event, timezone)}."
    else:
        yield "Log", "No session is stored."
    if newest := last_price_start(session, now + 3 * ONE_DAY):
        yield "Prices", f"Stored up to {long_day(market_day(newest))}."
    else:
        yield "Prices", "None are stored."
    if rows := rejected_rows_since(session, now - timedelta(weeks=1)):
        yield "Rejected", f"{count(rows, 'row')} in the last week. See `aggregator export rejects`."
    for alert in alerts_since(session, now - ONE_DAY)[-_LISTED:]:
        yield "Alert", f"{moment(alert.raised_at, timezone)}: {alert.text}"
