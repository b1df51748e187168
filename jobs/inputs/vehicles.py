"""What an operator can say about single vehicles: declarations, retirement and erasure."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, time

import numpy as np
from sqlmodel import Session

from aggregator.calendar import ONE_DAY, market_day, to_seconds
from aggregator.errors import InputError
from aggregator.fleet.declarations import replaced_at
from aggregator.fleet.log import Declarations, Statement
from aggregator.fleet.merging import Fate
from aggregator.fleet.screening import UNSET_CLOCK, declaration_faults, is_unset
from db.fleet.declarations import read_declarations, store_declarations, withdraw_declarations
from db.fleet.vehicles import known_vehicles, read_vehicle_rows, store_vehicles
from jobs.inputs.erasure import job as erasing
from jobs.inputs.impossible_needs import impossible_needs
from jobs.installation import Installation

logger = logging.getLogger(__name__)


def parse_moment(
    installation: Installation, flag: str, text: str, *, ends: bool = False
) -> datetime:
    """An ISO time, on the fleet's clock unless it has an offset. A day that `ends` is included."""
    try:
        try:
            moment = datetime.combine(date.fromisoformat(text) + ends * ONE_DAY, time(0))
        except ValueError:
            moment = datetime.fromisoformat(text)
    except (ValueError, OverflowError):
        raise InputError(
            f"{flag} {text!r} is not a time. Write it like 2025-03-14 or 2025-03-14T18:30."
        ) from None
    moment = moment.replace(tzinfo=moment.tzinfo or installation.calendar.timezone)
    if is_unset(np.array([moment.timestamp()])).any():
        raise InputError(f"{flag} {text}: {UNSET_CLOCK}")
    return moment


def parse_end(installation: Installation, flag: str, text: str, start: datetime) -> datetime:
    """As `parse_moment`, or a time like 07:00: the first after `start` that the clock shows it."""
    if not (clock := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::00)?", text.strip())):
        return parse_moment(installation, flag, text, ends=True)
    here = start.astimezone(installation.calendar.timezone)
    end = datetime.combine(here.date(), time(int(clock[1]), int(clock[2])), here.tzinfo)
    return end + ONE_DAY * (end.timestamp() <= start.timestamp())


def declare(
    installation: Installation,
    declared_at: datetime,
    vehicle_id: str,
    statement: Statement,
    start: datetime,
    end: datetime,
    energy_kwh: float | None = None,
) -> bool:
    """Store one declaration for the bids made after `declared_at`. False if it stood already.

    What cannot be met is stored too, and logged as a warning.
    """
    ids = np.array([vehicle_id], dtype=object)
    numbers = np.array(
        [to_seconds(start), to_seconds(end), energy_kwh, to_seconds(declared_at)], float
    )
    said = Declarations(np.zeros(1, np.int64), np.array([statement], object), *numbers[:, None])
    if fault := declaration_faults(said, ids)[0]:
        raise InputError(f"The declaration was refused: {fault}. Check --from, --to and --kwh.")
    with installation.database.writing() as session:
        _require_known(session, [vehicle_id])
        fate = store_declarations(session, ids, said)[0]
        warnings = impossible_needs(session, installation.settings, ids, said)
    for warning in warnings:
        logger.warning("%s", warning)
    if statement != Statement.EXPECTS and declared_at > installation.calendar.gate(
        market_day(start)
    ):
        logger.warning(
            "The gate for %s has closed, so that day's bid and its backfill do not see this. "
            "For a what-if backfill, give an earlier --declared-at.",
            market_day(start),
        )
    return bool(fate == Fate.ADDED)


def withdraw(
    installation: Installation,
    vehicle_id: str,
    start: datetime,
    end: datetime,
    now: datetime | None = None,
) -> int:
    """Take back the vehicle's declarations that overlap the span, and count them."""
    with installation.database.writing() as session:
        _require_known(session, [vehicle_id])
        expected = withdraw_expectations(session, now or datetime.now(UTC), vehicle_id, start, end)
        return expected + withdraw_declarations(session, vehicle_id, start, end)


def withdraw_expectations(
    session: Session, now: datetime, vehicle_id: str, start: datetime, end: datetime
) -> int:
    """Each `expects` that stands in that span is kept, and followed by its withdrawal."""
    ids, said = read_declarations(session, start, end, vehicle_id)
    said = said.take(said.is_expectation)
    said = said.take((said.statement == Statement.EXPECTS) & np.isinf(replaced_at(said)))
    withdrawals = replace(
        said,
        statement=np.full(len(said), Statement.WITHDRAWS.value, object),
        energy_kwh=np.full(len(said), np.nan),
        declared_at=said.declared_at.clip(to_seconds(now)),
    )
    return int((store_declarations(session, ids, withdrawals) == Fate.ADDED).sum())


def retire(installation: Installation, vehicle_ids: Sequence[str], at: datetime | None) -> None:
    """Leave the vehicles out of bids from `at` on, and keep their history. None undoes it."""
    ids = np.array(sorted(set(vehicle_ids)), dtype=object)
    with installation.database.writing() as session:
        _require_known(session, vehicle_ids)
        retired_at = np.full(len(ids), to_seconds(at) if at else np.inf, dtype=np.float64)
        store_vehicles(session, read_vehicle_rows(session).of(ids).fleet, retired_at)


def erase(installation: Installation, vehicle_ids: Sequence[str]) -> dict[str, int]:
    """Delete all that is stored about the vehicles, and count the rows by table."""
    return erasing.erase(installation, vehicle_ids).erased_rows


def _require_known(session: Session, vehicle_ids: Sequence[str]) -> None:
    if unknown := sorted(set(vehicle_ids) - known_vehicles(session, vehicle_ids)):
        raise InputError(
            f"There is no vehicle {unknown[0]!r}. Check `aggregator export vehicles`, or add it "
            "with `aggregator import vehicles`."
        )
