"""The daily report: is tomorrow bid, what did the day cost, who went short, and what to do."""

from collections.abc import Iterator
from datetime import date, datetime

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, market_day
from db.exports import Selection
from db.reports import last_bid_day
from db.tables.bids import Kind
from jobs.exports.tables import TABLES
from jobs.exports.writing import Table
from jobs.installation import Installation
from jobs.reports import actions, data_state, day_sections, range_sections, tiles, vehicles
from jobs.reports.day_records import DayRecords, read_day
from jobs.reports.document import Document, Section, Tile
from jobs.reports.rendering import Report, render
from jobs.reports.wording import clock, long_day, short_day
from jobs.settings import Settings
from jobs.settlement.ledger import Ledger, Result, read_ledger

_RECENT_DAYS = 30


def daily_report(installation: Installation, now: datetime, day: date, notice: str = "") -> Report:
    """The report on delivery day `day`, which also says whether the day after `now` is bid."""
    settings, to_do = installation.settings, actions.for_now(installation, now)
    with installation.database.reading() as session:
        records = read_day(session, settings, now, day)
        recent = read_ledger(session, day - (_RECENT_DAYS - 1) * ONE_DAY, day, settings.method)
        to_do += actions.for_day(settings, now, records, recent) if records else []
        top = [tiles.tomorrows_bid(session, settings, now), *_day_tiles(session, day, records)]
        document = Document(
            title=f"{day:%A} {long_day(day)}",
            subtitle=" · ".join(_subtitle(settings, day, records)),
            summary=f"{_summary(day, records, top)} ({settings.zone})",
            actions=sorted(to_do, key=lambda action: -action.tone),
            tiles=top,
            sections=[
                *_sections(session, settings, records, recent),
                data_state.of_day(session, settings, now, records),
            ],
            notice=notice,
        )
        return render(f"report-{day}", document, _tables(session, day, records))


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


def _day_tiles(session: Session, day: date, records: DayRecords | None) -> Iterator[Tile]:
    yield tiles.cost_of_day(day, records)
    if records and (settled := records.settlement):
        yield tiles.drivers_short(session, [(records.bid, settled)])
        yield tiles.energy_needed(Result.of_bid(settled))


def _summary(day: date, records: DayRecords | None, top: list[Tile]) -> str:
    """The tiles in a line, for the subject."""
    tomorrow, cost = top[:2]
    if not records:
        outcome = "has no bid"
    elif not records.settlement:
        outcome = f"is not settled: {cost.note}"
    else:
        outcome = f"cost {cost.value}, drivers short: {top[2].value.lower()}"
    return f"{tomorrow.value.lower()} for tomorrow; {short_day(day)} {outcome}"


def _sections(
    session: Session, settings: Settings, records: DayRecords | None, recent: Ledger
) -> Iterator[Section]:
    timezone, settled = settings.calendar.timezone, records and records.settlement
    if records:
        yield day_sections.position(records, timezone)
    if records and settled:
        yield day_sections.energy_drawn(records, settled, timezone)
        yield day_sections.plugged_in(records, timezone)
    if recent.settled:
        yield range_sections.methods(f"The last {_RECENT_DAYS} days", recent)
    if records and settled:
        yield vehicles.largest_deviations_section(session, [(records.bid, settled)])


def _tables(session: Session, day: date, records: DayRecords | None) -> dict[str, Table]:
    every_bid = Selection(day, day)
    selections = {
        "bids": every_bid,
        "settlements": every_bid,
        "period-deviations": every_bid,
        "vehicle-deviations": Selection(bid_ids=(records.bid.id,) if records else ()),
    }
    return {name: TABLES[name](session, selection) for name, selection in selections.items()}
