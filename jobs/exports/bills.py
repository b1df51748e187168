"""The exports of whole bills."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import astuple, fields
from datetime import date

from sqlmodel import Session

from aggregator.calendar import month_end
from db.books.months import closed_months
from db.reporting.exports import Selection
from db.tables.bids import Kind
from jobs.bills.kept_tariffs import kept_tariffs
from jobs.bills.monthly import MonthlyBill, monthly_bills
from jobs.bills.statements import statement_lines
from jobs.exports.writing import ExportTable
from jobs.settings import Settings

logger = logging.getLogger(__name__)

_STATED = (
    *("market_eur", "network_energy_eur", "peak_eur", "fixed_eur", "total_eur"),
    *("peak_kw", "import_kwh", "metered_share"),
)


def bills(session: Session, settings: Settings, selection: Selection) -> ExportTable:
    """The baselines come only when they are asked for, so that a sum counts no day twice."""
    kinds = [selection.kind] if selection.kind else list(Kind)
    days = selection.first, selection.last
    found = monthly_bills(session, settings, *days, kinds=kinds, method=selection.method)
    _warn_of_gaps(settings, found)
    if parts := _months(bill for bill in found if _overpays(bill)):
        logger.warning(
            "Only a part of %s is here, with the whole month's peak and fixed charges.", parts
        )
    _warn_of_kept_tariffs(
        session, settings, {bill.month for bill in found if bill.kind == Kind.LIVE}
    )
    rows = [(f"{bill.month:%Y-%m}", *astuple(bill)[1:]) for bill in found]
    return ExportTable([each.name for each in fields(MonthlyBill)], [list(zip(*rows, strict=True))])


def statements(session: Session, settings: Settings, selection: Selection) -> ExportTable:
    days = selection.first, selection.last
    if not (lines := statement_lines(session, settings, *days)):
        logger.warning("Statements hold live days, and none is settled. Try `export bills`.")
    _warn_of_gaps(settings, monthly_bills(session, settings, *days, kinds=[Kind.LIVE]))
    _warn_of_kept_tariffs(session, settings, {line.month for line in lines})
    closed = {month: row.closed_at for month, row in closed_months(session).items()}
    rows = [
        (
            *(f"{line.month:%Y-%m}", line.site, f"{line.for_month:%Y-%m}"),
            "bill" if line.for_month == line.month else "correction",
            closed.get(line.month),
            *(getattr(line, name) for name in _STATED),
        )
        for line in lines
    ]
    header = ("month", "site", "for_month", "entry", "closed_at", *_STATED)
    return ExportTable(header, [list(zip(*rows, strict=True))])


def _warn_of_kept_tariffs(session: Session, settings: Settings, months: set[date]) -> None:
    if kept := sorted(months & kept_tariffs(session, settings).keys()):
        logger.warning(
            "The tariffs have changed since the closing of %s, and closed months keep theirs. If "
            "those were wrong, `close MONTH --current-settings` books the difference.",
            ", ".join(f"{month:%Y-%m}" for month in kept),
        )


def _warn_of_gaps(settings: Settings, found: Sequence[MonthlyBill]) -> None:
    if not settings.tariffs:
        logger.warning("No tariff is set, so the network costs nothing here: see docs/tariffs.md.")
    if months := _months(bill for bill in found if bill.days_without_load):
        logger.warning(
            "The network's figures for %s lack days that were settled without the sites' load. "
            "Run `settle --from DAY --to DAY` or `backfill` for them again.",
            months,
        )
    if sites := sorted({repr(bill.site) for bill in found if 0 < bill.building_share < 1}):
        logger.warning(
            "The site load of %s has gaps, in which only the chargers are billed. "
            "Import the rest with `import site-load`.",
            ", ".join(sites),
        )


def _overpays(bill: MonthlyBill) -> bool:
    return bill.days < month_end(bill.month).day and bill.peak_eur + bill.fixed_eur > 0


def _months(found: Iterable[MonthlyBill]) -> str:
    return ", ".join(sorted({f"{bill.month:%Y-%m}" for bill in found}))
