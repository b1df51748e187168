"""The report on a month, a backfill or any other range of days."""

from collections.abc import Iterator
from datetime import date, datetime

import pandas as pd
from sqlmodel import Session

from db.books.settlements import booked_bids
from db.operations.runs import recorded_misses
from db.reporting.exports import Selection
from jobs.common.leading_bids import leading_bids
from jobs.common.phrases import count
from jobs.exports.tables import TABLES
from jobs.exports.writing import ExportTable
from jobs.installation import Installation
from jobs.reports import (
    actions,
    advice,
    connections,
    data_state,
    outliers,
    range_sections,
    sites,
    steering,
    tiles,
    vehicles,
    whole_bill,
)
from jobs.reports.compare import comparison
from jobs.reports.document import Document, Section, Tile
from jobs.reports.rendering import Report, render
from jobs.reports.steering import Steering
from jobs.reports.wording import day_range
from jobs.settlement.ledger import Ledger, read_ledger


def range_report(
    installation: Installation, now: datetime, first: date, last: date, notice: str = ""
) -> Report:
    """Totals follow each day's leading bid. Other methods stand beside them."""
    settings, days = installation.settings, (last - first).days + 1
    compared, title = comparison(installation, first, last), day_range(first, last)
    with installation.database.reading() as session:
        ledger = read_ledger(session, first, last, settings.method)
        bids = list(leading_bids(booked_bids(session, first, last), settings.method).values())
        missed = sorted(day for day in recorded_misses(session, first) if day <= last)
        steered = Steering.read(session, settings, ledger.settled)
        to_do = [
            *advice.on_the_method(session, settings, ledger, steered),
            *actions.for_range(now, bids, missed, ledger, steered),
            *outliers.price_spikes(session, settings, first, last),
            *outliers.costly_days(steered, ledger.settled, first),
            *actions.for_corrections(session, None, first, last),
        ]
        settled = count(len(ledger.settled), "settled day")
        bills = whole_bill.whole_bills(ledger, steered)
        top = _tiles(session, ledger, steered, bills) if ledger.settled else []
        cost = f"{top[0].value} for {settled}" if top else "nothing settled"
        document = Document(
            title=title,
            subtitle=f"Range report · {settings.zone} · {settled} of {days:,}",
            summary=f"{title}, {cost} ({settings.zone})",
            actions=to_do if bids else [*to_do, actions.for_empty_range(first, last)],
            tiles=top,
            sections=[
                *whole_bill.section(ledger, steered, bills),
                *connections.section(session, settings, ledger.settled),
                *(_sections(session, ledger, steered, compared) if ledger.settled else ()),
                data_state.of_range(session, settings, now, days, bids, ledger),
            ],
            notice=notice,
        )
        tables = _tables(session, Selection(first, last), ledger, compared)
        return render(f"report-{first}-to-{last}", document, tables)


def _tiles(
    session: Session, ledger: Ledger, steered: Steering, bills: list[whole_bill.WholeBill]
) -> list[Tile]:
    return [
        tiles.cost_of_range(ledger, steered),
        tiles.saving(ledger.settled, steered) or tiles.energy_needed(ledger.followed.total()),
        tiles.drivers_short(session, ledger.settled, steered),
        tiles.cheapest_method(ledger, steered, bills),
    ]


def _sections(
    session: Session, ledger: Ledger, steered: Steering, compared: pd.DataFrame
) -> Iterator[Section]:
    yield range_sections.methods("Methods compared", ledger, steered)
    yield from steering.section(steered, ledger.settled)
    yield from sites.section(session, ledger.settled)
    yield range_sections.imbalance(ledger)
    if with_forecast := [pair for pair in ledger.settled if pair[0].forecast_model != "none"]:
        yield range_sections.forecast(with_forecast)
    yield vehicles.largest_deviations_section(session, ledger.settled)
    yield range_sections.planned_costs(compared)


def _tables(
    session: Session, days: Selection, ledger: Ledger, compared: pd.DataFrame
) -> dict[str, ExportTable]:
    names = ["bids", "settlements", "period-deviations", "vehicle-months"]
    if sites.named(session, ledger.settlements):
        names.append("site-days")
    tables = {name: TABLES[name](session, days) for name in names}
    columns = [[None if pd.isna(cell) else cell for cell in compared[name]] for name in compared]
    return tables | {"comparison": ExportTable(list(compared.columns), [columns])}
