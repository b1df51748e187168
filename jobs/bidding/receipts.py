"""A file for each live bid that left, kept outside the database so that it outlasts a restore."""

import csv
import logging
from datetime import UTC, datetime
from pathlib import Path

from pydantic import BaseModel

from aggregator.calendar import DeliveryDay
from db.market.bids import bid_periods
from db.market.handovers import handovers_of
from db.tables.bids import Bid, BidPeriod, Kind
from db.tables.operations import Handover
from jobs.common.failures import describe
from jobs.common.files import write_atomically
from jobs.installation import Installation
from jobs.settings import Settings

logger = logging.getLogger(__name__)


class Receipt(BaseModel):
    """A bid's own row, its position and how far it was handed over."""

    zone: str
    bid: dict[str, object]
    periods: list[dict[str, object]]
    handovers: list[dict[str, object]]

    def rows(self) -> tuple[Bid, list[BidPeriod], list[Handover]]:
        """Not yet tied to an id, which a restored database gives anew."""
        return (
            Bid.model_validate(self.bid),
            [BidPeriod.model_validate(row, update={"bid_id": 0}) for row in self.periods],
            [Handover.model_validate(row, update={"bid_id": 0}) for row in self.handovers],
        )


def receipts_folder(settings: Settings) -> Path:
    return settings.upkeep.receipts_beside(settings.handover.outbox)


def write_receipt(installation: Installation, bid: Bid) -> None:
    """Write or renew the bid's receipt. A failure is logged, and never holds the bid up."""
    try:
        with installation.database.reading() as session:
            periods, handovers = bid_periods(session, bid), handovers_of(session, bid).values()
        receipt = Receipt(
            zone=installation.settings.zone,
            bid=bid.model_dump(exclude={"id", "is_current"}),
            periods=[row.model_dump(exclude={"bid_id"}) for row in periods],
            handovers=[row.model_dump(exclude={"bid_id"}) for row in handovers],
        )
        file = receipts_folder(installation.settings) / f"{bid.day}-r{bid.revision}-receipt.json"
        write_atomically(file, receipt.model_dump_json().encode())
    except Exception as error:
        remedy = "Set upkeep.receipts_folder to a folder that can be written."
        logger.warning("The bid for %s has no receipt. %s %s", bid.day, describe(error), remedy)


def read_receipt(file: Path, zone: str) -> Receipt:
    """A receipt, or what a nomination in the outbox tells in place of one."""
    if file.suffix == ".json":
        return Receipt.model_validate_json(file.read_bytes())
    with file.open(encoding="utf-8", newline="") as lines:
        first, *_ = rows = list(csv.DictReader(lines))
    column, unit_kw = ("power_kw", 1) if "power_kw" in first else ("power_mw", 1000)
    written_at = datetime.fromtimestamp(file.stat().st_mtime, UTC)
    bid = Bid.model_validate(
        {name: first[name] for name in ("day", "method", "revision", "minutes")}
        | dict.fromkeys(("version", "fingerprint"), "")
        | dict.fromkeys(("seconds", "vehicles", "need_kwh", "unmet_kwh", "wear_eur"), 0)
        | {"kind": Kind.LIVE, "made_at": written_at, "settings_json": "{}"}
        | {"status": "unknown", "forecast_model": "unknown", "gap": None, "objective_eur": None}
    )
    unknown = ("forecast_eur_per_mwh", "sure_vehicles", "expected_vehicles", "possible_vehicles")
    periods = [
        {"start_utc": start, "power_kw": float(row[column]) * unit_kw} | dict.fromkeys(unknown, 0)
        for start, row in zip(DeliveryDay(bid.day, bid.minutes).starts, rows, strict=True)
    ]
    outbox = {"channel": "outbox", "attempts": 1, "done_at": written_at}
    fields = bid.model_dump(exclude={"id", "is_current"})
    return Receipt(zone=zone, bid=fields, periods=periods, handovers=[outbox])
