"""The few large figures at the top of a report."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime

from sqlmodel import Session

from db.market.bids import bid_periods, latest_revision, live_bid
from db.reporting.lookups import NOTICEABLE_KWH, has_gone_live, pruned_days, vehicles_short
from db.tables.settlements import Basis, State
from jobs.common.leading_bids import FEWEST_DAYS, Settled
from jobs.common.phrases import count
from jobs.reports.day_records import DayRecords
from jobs.reports.document import Tile, Tone
from jobs.reports.steering import AS_SETTLED, Steering, replayed
from jobs.reports.whole_bill import WholeBill
from jobs.reports.wording import clock, energy, money, price, short_day
from jobs.settings import Settings
from jobs.settlement.ledger import Ledger, Result
from jobs.timetable import bid_due_at, tomorrow


def tomorrows_bid(session: Session, settings: Settings, now: datetime) -> Tile:
    day, timezone = tomorrow(now), settings.calendar.timezone
    label = f"Tomorrow, {short_day(day)}"
    if bid := live_bid(session, day):
        net_kwh = sum(period.power_kw for period in bid_periods(session, bid)) * bid.minutes / 60
        note = f"{bid.method}, {'buying' if net_kwh >= 0 else 'selling'} {energy(abs(net_kwh))} net"
        if (latest := latest_revision(session, day)) and latest.is_doubted:
            if latest.is_current:
                return Tile(label, "Bid in doubt", note, Tone.CHECK)
            return Tile(label, "Bid held", f"a sound position stands in: {note}", Tone.CHECK)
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


def cost_of_day(day: date, records: DayRecords | None, steering: Steering = AS_SETTLED) -> Tile:
    label = f"Cost, {short_day(day)}"
    if not records:
        return Tile(label, "No bid", "nothing is stored for this day")
    if not (settled := records.settlement):
        return Tile(label, "Not settled", records.why_unsettled.partition(";")[0])
    days = [(records.bid, settled)]
    notes = [_cost_note(steering, days), *_basis_notes(steering, days)]
    if settled.state == State.PROVISIONAL:
        notes.append("provisional")
    return Tile(label, money(steering.cost_eur(days)), "; ".join(notes))


def cost_of_range(ledger: Ledger, steering: Steering = AS_SETTLED) -> Tile:
    days = ledger.settled
    notes = [_cost_note(steering, days), *_basis_notes(steering, days)]
    if ledger.provisional_days:
        notes.append(f"{count(ledger.provisional_days, 'day')} provisional")
    tile = Tile(f"Cost, {ledger.followed.name}", money(steering.cost_eur(days)), "; ".join(notes))
    return with_the_network(tile, ledger, steering)


def with_the_network(market: Tile, ledger: Ledger, steering: Steering, of: str = "") -> Tile:
    """Under a tariff, the ledger's whole bill, above what the market's tile says."""
    if not steering.network:
        return market
    days = ledger.settled
    note = f"{of}{market.value} on the market, {market.note}"
    if lacking := steering.network.lacking(days, "booked"):
        note += f"; the network's part lacks {count(len(lacking), 'day')}"
    total_eur = steering.cost_eur(days) + steering.network_eur(days)
    return Tile(f"Whole bill, {count(len(days), 'day')}", money(total_eur), note)


def saving(settled: list[Settled], steering: Steering = AS_SETTLED) -> Tile | None:
    """Against uncontrolled charging, once there are enough days to tell."""
    if len(days := replayed(settled)) < FEWEST_DAYS:
        return None
    saved_eur = steering.saving_eur(days)
    how = " by the replay" if any(each.basis == Basis.METERED for _, each in days) else ""
    note = f"against uncontrolled charging{how}{steering.conditions(days)}"
    value = money(saved_eur, beside=[steering.cost_eur(days) + steering.network_eur(days)])
    return Tile(f"Saving, {count(len(days), 'day')}", value, note)


def cheapest_method(
    ledger: Ledger, steering: Steering = AS_SETTLED, bills: Sequence[WholeBill] = ()
) -> Tile:
    """By the whole `bills`, where there are any."""
    cheapest, best = ledger.cheapest, ledger.cheapest.total(ledger.fair_days)
    methods = [ledger.followed, *ledger.rivals]
    if own := [bill for bill in bills if bill.account in methods]:
        bill = min(own, key=lambda each: each.total_eur)
        cheapest, best = bill.account, replace(bill.market, cost_eur=bill.total_eur)
    note = f"{money(best.cost_eur)}, leaving {energy(best.left_behind_kwh)} behind"
    if not ledger.full_rivals:
        note = "no other is settled on all these days"
    elif not replayed(ledger.settled):
        note = f"{money(best.cost_eur)} with hindsight"
    elif steering.is_on:
        note += ", with steered chargers"
    return Tile("Cheapest method", cheapest.name, note)


def drivers_short(
    session: Session, settled: list[Settled], steering: Steering = AS_SETTLED
) -> Tile:
    label, days = "Drivers short", replayed(settled)
    if not days:
        return Tile(label, "Not known", "settled with hindsight, which does not count them")
    settlements = [settlement for _, settlement in days]
    left_kwh = sum(settlement.left_behind_kwh or 0.0 for settlement in settlements)
    part = f" on {count(len(days), 'replayed day')}" if len(days) < len(settled) else ""
    if left_kwh < NOTICEABLE_KWH:
        return Tile(label, "None", f"no energy left behind{part}", Tone.GOOD)
    short, vehicles = vehicles_short(session, settlements)
    # Pruning and erasing remove the rows that are counted, but not the fleet's total.
    is_counted = short and not pruned_days(session, [bid for bid, _ in days])
    value = f"{short:,} of {vehicles:,}" if is_counted else "Some"
    how = ", had they been steered" if all(map(steering.left_behind_in_theory, days)) else ""
    return Tile(label, value, f"{energy(left_kwh)} left behind{part}{how}", Tone.CHECK)


def energy_needed(result: Result) -> Tile:
    note = f"{energy(result.bought_kwh)} bought"
    if result.sold_kwh >= NOTICEABLE_KWH:
        note += f", {energy(result.sold_kwh)} sold"
    return Tile("Energy needed", energy(result.need_kwh), note)


def _cost_note(steering: Steering, days: list[Settled]) -> str:
    cost_eur, need_kwh = steering.cost_eur(days), sum(each.need_kwh for _, each in days)
    if cost_eur < 0:
        note = "earned, not paid"
    elif need_kwh < NOTICEABLE_KWH:
        note = "no energy was needed"
    else:
        note = f"{price(1000 * cost_eur / need_kwh)} of need"
    return note + steering.conditions([pair for pair in days if pair[1].basis == Basis.REPLAY])


def _basis_notes(steering: Steering, days: list[Settled]) -> Iterator[str]:
    """Whatever part of the cost is not the replay of steered chargers."""

    def on(number: int) -> str:
        return f" on {count(number, 'day')}" if number < len(days) else ""

    if unsent := sum(map(steering.is_unsent, days)):
        settled_eur = sum(each.cost_eur for _, each in days)
        yield f"no limits went out{on(unsent)}, {money(settled_eur)} if they had"
    for basis, note in ((Basis.METERED, "metered"), (Basis.HINDSIGHT, "with hindsight")):
        if number := sum(each.basis == basis for _, each in days):
            yield note + on(number)
