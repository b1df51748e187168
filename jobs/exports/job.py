"""The `export` command's job: from a name and a selection to bytes."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from difflib import get_close_matches
from typing import get_args

from sqlmodel import Session

from aggregator.errors import InputError
from aggregator.methods.names import MethodName
from db.market.bids import current_bids
from db.reporting.exports import Selection, models
from db.tables.bids import Bid, Kind
from jobs.bills.monthly import BASELINE, BASELINES
from jobs.common.leading_bids import REPLACING_HINDSIGHT, leading_bids
from jobs.exports.bills import bills, statements
from jobs.exports.nomination import nomination
from jobs.exports.nordpool import nordpool_order
from jobs.exports.ocpp import ocpp_messages
from jobs.exports.tables import TABLES
from jobs.exports.writing import as_csv, as_json
from jobs.installation import Installation

logger = logging.getLogger(__name__)

_OF_TARIFFS = {"bills": bills, "statements": statements}
_EXPORTS = (*TABLES, *_OF_TARIFFS, "nomination", "nordpool", "ocpp")
# Those that have no rows for a hindsight settlement, and those that have.
_OF_REPLAYS = ("loads", "site-days")
_OF_SETTLEMENTS = (
    *_OF_REPLAYS,
    *("settlements", "period-deviations", "vehicle-deviations", "vehicle-months"),
)


def export(
    installation: Installation,
    name: str,
    selection: Selection,
    *,
    unit: str | None = None,
    json: bool = False,
) -> Iterator[bytes]:
    """The export's bytes, piece by piece. Orders for Nord Pool and OCPP are always JSON."""
    _check_choice("export", name, _EXPORTS)
    if name == "bills" and selection.method in BASELINES.values():
        selection = replace(selection, kind=selection.kind or BASELINE)
    else:
        check_method(selection.method)
    _check_choice("kind", selection.kind, (*Kind, BASELINE) if name == "bills" else tuple(Kind))
    settings, write = installation.settings, as_json if json else as_csv
    with installation.database.reading() as session:
        if name in _OF_SETTLEMENTS:
            _warn_of_hindsight(session, name, selection)
        if name in TABLES:
            yield from write(TABLES[name](session, selection))
            return
        if name in _OF_TARIFFS:
            yield from write(_OF_TARIFFS[name](session, settings, selection))
            return
        bids = _one_a_day(session, selection, settings.method)
        if name == "nomination":
            if not bids:
                logger.warning("No stored bid matches, so the nomination is empty.")
            elif not (selection.first or selection.last):
                bids = [_single(bids, selection)]
            yield from write(nomination(session, bids, unit or settings.orders.unit))
        elif name == "nordpool":
            yield from nordpool_order(session, settings, _single(bids, selection))
        else:
            yield from ocpp_messages(session, _single(bids, selection))


def check_method(method: str | None) -> None:
    _check_choice("method", method, get_args(MethodName))


def _check_choice(what: str, choice: str | None, known: tuple[str, ...]) -> None:
    if choice is not None and choice not in known:
        hint = "".join(f" Did you mean {close}?" for close in get_close_matches(choice, known, 1))
        raise InputError(f"There is no {what} {choice!r}.{hint} Use one of: {', '.join(known)}.")


def _warn_of_hindsight(session: Session, name: str, selection: Selection) -> None:
    old, every = session.connection().execute(models(selection)).one()
    if old and (old < every or name in _OF_REPLAYS):
        effect = "have no rows here" if name in _OF_REPLAYS else "do not compare with the others"
        logger.warning(
            "%d of these %d settlements were made with hindsight, and %s. %s",
            old,
            every,
            effect,
            REPLACING_HINDSIGHT,
        )


def _one_a_day(session: Session, selection: Selection, preferred_method: str) -> list[Bid]:
    bids = current_bids(
        session, selection.first, selection.last, kind=selection.kind, method=selection.method
    )
    return list(leading_bids(bids, preferred_method).values())


def _single(bids: list[Bid], selection: Selection) -> Bid:
    """The bid of the one day asked for, or else the latest."""
    if not bids:
        raise InputError("No stored bid matches. Run `aggregator bid`, or name another --day.")
    if len(bids) > 1 and (selection.first or selection.last):
        raise InputError("This format holds one day. Name it with --day.")
    bid = bids[-1]
    if bid.kind != Kind.LIVE:
        logger.warning("This is the %s bid for %s, not a live one.", bid.kind, bid.day)
    return bid
