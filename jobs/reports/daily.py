"""The daily report: is tomorrow bid, what did the day cost, who went short, and what to do."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, market_day
from db.reporting.editions import edition_of
from db.reporting.exports import Selection
from db.reporting.lookups import last_bid_day
from db.tables.bids import Kind
from jobs.exports.tables import TABLES
from jobs.exports.writing import ExportTable
from jobs.installation import Installation
from jobs.reports import (
    actions,
    advice,
    connections,
    data_state,
    day_sections,
    departures,
    editions,
    outliers,
    range_sections,
    sites,
    steering,
    tiles,
    vehicles,
    whole_bill,
)
from jobs.reports.day_records import DayRecords, read_day
from jobs.reports.document import Action, Document, Section, Tile
from jobs.reports.rendering import Report, render
from jobs.reports.steering import Steering
from jobs.reports.wording import clock, long_day, short_day
from jobs.settings import Settings
from jobs.settlement.ledger import Ledger, Result, read_ledger

_RECENT_DAYS = 30


def daily_report(installation: Installation, now: datetime, day: date, notice: str = "") -> Report:
    """The report on delivery day `day`, which also says whether the day after `now` is bid.

    The latest day's report also tells of the cars that leave this morning.
    """
    settings, findings = installation.settings, actions.for_now(installation, now)
    is_latest = day >= day_to_report(installation, now)
    with installation.database.reading() as session:
        records = read_day(session, settings, now, day)
        recent = read_ledger(session, day - (_RECENT_DAYS - 1) * ONE_DAY, day, settings.method)
        steered = Steering.read(session, settings, recent.settled)
        last_written_at, changes = editions.news_since_last_report(session, day)
        edition = (
            edition_of(day, records.settlement, now) if records and records.settlement else None
        )
        # The morning's report is the last word before today's prices apply, so it warns of those.
        priced = day + ONE_DAY if day + ONE_DAY == market_day(now) else day
        left = departures.read_departures(session, settings, now) if is_latest else []
        at_risk = departures.read_yet_to_leave(session, settings, now) if is_latest else []
        to_do = [
            *departures.actions(left),
            *outliers.price_spikes(session, settings, day, priced),
            *outliers.costly_days(steered, recent.settled, day),
            *(actions.for_day(settings, now, records, steered) if records else ()),
            *actions.for_changes(changes),
            *actions.for_corrections(session, last_written_at or now - ONE_DAY),
            *advice.on_the_method(session, settings, recent, steered),
            # Last, since many stand for days and would keep the news out of the subject.
            *findings,
        ]
        top = [
            tiles.tomorrows_bid(session, settings, now),
            *_day_tiles(session, day, records, recent, steered),
        ]
        rewritten = editions.rewriting_notice(session, edition) if edition else ""
        summary = _summary(day, records, top, to_do)
        if records and records.settlement:
            top[1] = tiles.with_the_network(top[1], recent, steered, f"{short_day(day)}: ")
        document = Document(
            title=f"{day:%A} {long_day(day)}",
            subtitle=" · ".join(_subtitle(settings, day, records)),
            summary=f"{summary} ({settings.zone})",
            actions=sorted(to_do, key=lambda action: -action.tone),
            tiles=top,
            sections=[
                *departures.section(left, at_risk, settings.calendar.timezone),
                *_sections(session, settings, records, recent, steered),
                data_state.of_day(session, settings, now, records, changes),
            ],
            notice=f"{notice} {rewritten}".strip(),
        )
        report = render(f"report-{day}", document, _tables(session, day, records))
    return replace(report, edition=edition)


def day_to_report(installation: Installation, now: datetime) -> date:
    """Yesterday, or the last day before it that has a bid."""
    yesterday = market_day(now) - ONE_DAY
    with installation.database.reading() as session:
        return last_bid_day(session, yesterday) or yesterday


def _subtitle(settings: Settings, day: date, records: DayRecords | None) -> Iterator[str]:
    delivery, timezone = settings.calendar.delivery(day), settings.calendar.timezone
    yield "Backfilled day" if records and records.bid.kind == Kind.BACKFILL else "Daily report"
    yield settings.zone
    if (hours := round(delivery.periods * delivery.period_hours)) != 24:
        yield f"a {hours}-hour day"
    yield f"times in {timezone.key}"
    if (start := clock(delivery.start, timezone)) != "00:00":
        yield f"the market's day begins at {start}"


def _day_tiles(
    session: Session, day: date, records: DayRecords | None, recent: Ledger, steered: Steering
) -> Iterator[Tile]:
    yield tiles.cost_of_day(day, records, steered)
    if records and (settled := records.settlement):
        yield tiles.saving(recent.settled, steered) or tiles.energy_needed(Result.of_bid(settled))
        yield tiles.drivers_short(session, [(records.bid, settled)], steered)


def _summary(day: date, records: DayRecords | None, top: list[Tile], to_do: list[Action]) -> str:
    """The tiles in a line, for the subject. Where there are problems, they take the room."""
    tomorrow, cost = top[:2]
    if not records:
        outcome = "has no bid"
    elif not records.settlement:
        outcome = f"waits: {cost.note}"
    else:
        outcome = f"cost {cost.value}" + (
            "" if to_do else f", drivers short: {top[-1].value.lower()}"
        )
    start = "" if to_do else f"{tomorrow.value.lower()} for tomorrow; "
    return f"{start}{short_day(day)} {outcome}"


def _sections(
    session: Session,
    settings: Settings,
    records: DayRecords | None,
    recent: Ledger,
    steered: Steering,
) -> Iterator[Section]:
    timezone, settled = settings.calendar.timezone, records and records.settlement
    yield from whole_bill.section(recent, steered, whole_bill.whole_bills(recent, steered))
    if records and settled:
        yield from connections.section(session, settings, [(records.bid, settled)])
    if records:
        yield day_sections.position(records, timezone)
    if records and settled:
        yield day_sections.energy_drawn(records, settled, timezone)
        yield from sites.section(session, [(records.bid, settled)])
    if recent.settled:
        yield range_sections.methods(f"The last {_RECENT_DAYS} days", recent, steered)
        yield from steering.section(steered, recent.settled, records.bid.day if records else None)
    if records and settled:
        yield vehicles.largest_deviations_section(session, [(records.bid, settled)])


def _tables(session: Session, day: date, records: DayRecords | None) -> dict[str, ExportTable]:
    every_bid = Selection(day, day)
    selections = {"bids": every_bid}
    if not records or records.settlement:
        own = Selection(bid_ids=(records.bid.id,) if records else ())
        selections |= {"settlements": every_bid, "period-deviations": every_bid}
        selections["vehicle-deviations"] = own
    if records and records.settlement and sites.named(session, [records.settlement]):
        selections["site-days"] = every_bid
    return {name: TABLES[name](session, selection) for name, selection in selections.items()}
