"""The exports of whole bills."""

import logging
from collections.abc import Sequence
from dataclasses import astuple, fields

from sqlmodel import Session

from db.reporting.exports import Selection
from db.tables.bids import Kind
from jobs.bills.monthly import MonthlyBill, monthly_bills
from jobs.exports.writing import ExportTable
from jobs.settings import Settings

logger = logging.getLogger(__name__)


def bills(session: Session, settings: Settings, selection: Selection) -> ExportTable:
    """The baselines come only when they are asked for, so that a sum counts no day twice."""
    kinds = [selection.kind] if selection.kind else list(Kind)
    days = selection.first, selection.last
    found = monthly_bills(session, settings, *days, kinds=kinds, method=selection.method)
    _warn_of_gaps(settings, found)
    rows = [(f"{bill.month:%Y-%m}", *astuple(bill)[1:]) for bill in found]
    return ExportTable([each.name for each in fields(MonthlyBill)], [list(zip(*rows, strict=True))])


def _warn_of_gaps(settings: Settings, found: Sequence[MonthlyBill]) -> None:
    if not settings.tariffs:
        logger.warning("No tariff is set, so the network costs nothing here: see docs/tariffs.md.")
    if months := sorted({f"{bill.month:%Y-%m}" for bill in found if bill.days_without_load}):
        logger.warning(
            "The network's figures for %s lack days that were settled without the sites' load. "
            "Run `settle --from DAY --to DAY` or `backfill` for them again.",
            ", ".join(months),
        )
    if sites := sorted({repr(bill.site) for bill in found if 0 < bill.building_share < 1}):
        logger.warning(
            "The site load of %s has gaps, in which only the chargers are billed. "
            "Import the rest with `import site-load`.",
            ", ".join(sites),
        )
