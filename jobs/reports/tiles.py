"""The few large figures at the top of a report."""

from datetime import date, datetime

from sqlmodel import Session

from db.bids import bid_periods, live_bid
from db.reports import NOTICEABLE_KWH, has_gone_live, pruned_days, vehicles_short
from db.tables.settlements import State
from jobs.common.leading_bids import Settled
from jobs.common.phrases import count
from jobs.reports import sentences
from jobs.reports.day_records import DayRecords
from jobs.reports.document import Tile, Tone
from jobs.reports.wording import clock, energy, money, price, share, short_day
from jobs.settings import Settings
from jobs.settlement.ledger import Ledger, Result
from jobs.timetable import bid_due_at, tomorrow


def tomorrows_bid(session: Session, settings: Settings, now: datetime) -> Tile:
    day, timezone = tomorrow(now), settings.calendar.timezone
    label = f"Tomorrow, {short_day(day)}"
    if bid := live_bid(session, day):
        net_kwh = sum(period.power_kw for period in bid_periods(session, bid)) * bid.minutes / 60
        note = f"{bid.method}, {'buying' if net_kwh >= 0 else 'selling'} {energy(abs(net_kwh))} net"
        if bid.fallback:
            return Tile(label, "Fallback bid", note, Tone.CHECK)
        return Tile(label, "Bid made", note, Tone.GOOD)
    if not has_gone_live(session):
        return Tile(label, "Not bid", "live bidding has not begun")
    due, gate = bid_due_at(settings, day), settings.calendar.gate(day)
    note = f"the gate {'closes' if now < gate else 'closed'} at {clock(gate, timezone)}"
    if now < due:
        return Tile(label, f"Bid due {clock(due, timezone)}", note)
    return Tile(label, "Not bid", note, Tone.CHECK if now < gate else Tone.URGENT)


def cost_of_day(day: date, records: DayRecords | None) -> Tile:
    label = f"Cost, {short_day(day)}"
    if not records:
        return Tile(label, "No bid", "nothing is stored for this day")
    if not (settled := records.settlement):
        return Tile(label, "Not settled", records.why_unsettled.partition(";")[0])
    note = _cost_note(Result.of_bid(settled))
    if settled.state == State.PROVISIONAL:
        note += "; provisional"
    return Tile(label, money(settled.cost_eur), note)


def cost_of_range(ledger: Ledger) -> Tile:
    total = ledger.followed.total()
    note = sentences.against_uncontrolled(ledger) or _cost_note(total)
    if ledger.provisional_days:
        note += f"; {count(ledger.provisional_days, 'day')} provisional"
    return Tile(f"Cost, {ledger.followed.name}", money(total.cost_eur), note)


def cheapest_method(ledger: Ledger) -> Tile:
    best = ledger.cheapest.total()
    note = f"{money(best.cost_eur)}, short by {share(best.short_kwh, best.need_kwh)} of the need"
    if not ledger.full_rivals:
        note = "no other is settled on all these days"
    return Tile("Cheapest method", ledger.cheapest.name, note)


def drivers_short(session: Session, settled: list[Settled]) -> Tile:
    label, settlements = "Drivers short", [settlement for _, settlement in settled]
    unmet_kwh = sum(settlement.unmet_kwh for settlement in settlements)
    if unmet_kwh < NOTICEABLE_KWH:
        return Tile(label, "None", "the bid covered all driving", Tone.GOOD)
    short, vehicles = vehicles_short(session, settlements)
    # Pruning and erasing remove the rows that are counted, but not the fleet's total.
    is_counted = short and not pruned_days(session, [bid for bid, _ in settled])
    value = f"{short:,} of {vehicles:,}" if is_counted else "Some"
    return Tile(label, value, f"{energy(unmet_kwh)} of driving not covered by the bid", Tone.CHECK)


def energy_needed(result: Result) -> Tile:
    note = f"{energy(result.bought_kwh)} bought"
    if result.sold_kwh >= NOTICEABLE_KWH:
        note += f", {energy(result.sold_kwh)} sold"
    return Tile("Energy needed", energy(result.need_kwh), note)


def _cost_note(result: Result) -> str:
    if result.cost_eur < 0:
        return "earned, not paid"
    if result.need_kwh < NOTICEABLE_KWH:
        return "no energy was needed"
    return f"{price(1000 * result.cost_eur / result.need_kwh)} of need"
