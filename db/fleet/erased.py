"""Remembering which vehicles were erased, by hashes that do not show their ids."""

import secrets
from collections.abc import Collection
from hashlib import blake2b

import numpy as np
from sqlalchemy import delete
from sqlmodel import Session, col, select

from aggregator.arrays import Bools
from db.fleet.vehicles import known_vehicles
from db.tables.fleet import ErasedVehicle

ERASED = "its vehicle was erased; `aggregator erase --undo` lets it in again"


def remember_erased(session: Session, vehicle_id: str) -> None:
    """All rows share one salt, so that an import hashes each id once."""
    salt = session.exec(select(ErasedVehicle.salt)).first() or secrets.token_hex(16)
    exact, caseless = _digest(vehicle_id, salt), _digest(vehicle_id.casefold(), salt)
    session.merge(ErasedVehicle(digest=exact, caseless_digest=caseless, salt=salt))


def forget_erased(session: Session, vehicle_id: str) -> bool:
    """Let the id be imported again, in any case. False if it was not kept out."""
    salts = set(session.exec(select(ErasedVehicle.salt)))
    digests = [_digest(vehicle_id.casefold(), salt) for salt in salts]
    removal = delete(ErasedVehicle).where(col(ErasedVehicle.caseless_digest).in_(digests))
    return session.connection().execute(removal).rowcount > 0


def any_erased(session: Session) -> bool:
    return session.exec(select(ErasedVehicle.salt)).first() is not None


def are_erased(session: Session, ids: Collection[str]) -> Bools:
    """Which ids were erased. Another case counts too, unless it is a stored vehicle's."""
    rows = session.exec(select(ErasedVehicle)).all()
    exact, caseless = {row.digest for row in rows}, {row.caseless_digest for row in rows}
    erased: set[str] = set()
    for salt in {row.salt for row in rows}:
        alike = [name for name in set(ids) if _digest(name.casefold(), salt) in caseless]
        erased |= {name for name in alike if _digest(name, salt) in exact}
        erased |= set(alike) - known_vehicles(session, alike)
    return np.fromiter(map(erased.__contains__, ids), dtype=bool, count=len(ids))


def _digest(text: str, salt: str) -> str:
    return blake2b(text.encode(errors="replace"), key=salt.encode(), digest_size=16).hexdigest()
