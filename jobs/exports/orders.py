"""The files that are handed over for a live bid."""

import re
from collections.abc import Iterator

from sqlmodel import Session

from db.reporting.exports import Selection
from db.tables.bids import Bid
from jobs.exports.nomination import nomination
from jobs.exports.nordpool import nordpool_order
from jobs.exports.ocpp import ocpp_messages
from jobs.exports.tables import schedules
from jobs.exports.writing import as_csv
from jobs.installation import Installation
from jobs.settings import Settings


def order_files(installation: Installation, bid: Bid) -> dict[str, bytes]:
    """A file for each of `orders.formats`, named so that no revision overwrites another."""
    files = {}
    with installation.database.reading() as session:
        for name in installation.settings.orders.formats:
            suffix, content = _order_file(name, session, installation.settings, bid)
            files[f"{bid.day}-r{bid.revision}-{name}.{suffix}"] = b"".join(content)
    return files


def revision_of(file_name: str) -> int:
    """Zero for a file that is not named as ours are."""
    found = re.match(r"[\d-]{10}-r(\d+)-", file_name)
    return int(found[1]) if found else 0


def _order_file(
    name: str, session: Session, settings: Settings, bid: Bid
) -> tuple[str, Iterator[bytes]]:
    match name:
        case "nordpool":
            return "json", nordpool_order(session, settings, bid)
        case "ocpp":
            return "json", ocpp_messages(session, bid)
        case "schedules":
            return "csv", as_csv(schedules(session, Selection(bid_ids=(bid.id,))))
        case _:
            return "csv", as_csv(nomination(session, [bid], settings.orders.unit))
