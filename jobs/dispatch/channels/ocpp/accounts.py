"""Adding, changing, listing and removing chargers."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from urllib.parse import quote

from sqlmodel import Session

from aggregator.errors import InputError
from db.steering.chargers import all_chargers, online_chargers, open_transactions
from db.tables.ocpp import OcppCharger, OcppTransaction
from jobs.dispatch.channels.ocpp.ledger import TransactionBook
from jobs.dispatch.channels.ocpp.passwords import hashed, random_password
from jobs.inputs.readers.kinds.chargers import NewCharger
from jobs.installation import Installation

_CLEARING_SECONDS = 20


@dataclass(frozen=True)
class ChargerLogin:
    """What is typed into a charger. Its id is also its user name."""

    charger_id: str
    url: str
    password: str


def add_chargers(
    installation: Installation, wanted: Sequence[NewCharger], **options: Any
) -> list[ChargerLogin]:
    """All of them or none. `options` are columns of `OcppCharger`."""
    logins = [_login(installation, each.charger_id, each.password) for each in wanted]
    with installation.database.writing() as session:
        for each, (login, password_hash) in zip(wanted, logins, strict=True):
            stored = session.get(OcppCharger, each.charger_id)
            if stored and not stored.is_removed:
                raise InputError(
                    f"Charger {login.charger_id!r} is there already, so nothing was added. "
                    "`aggregator charger set` changes it, or gives it a new password."
                )
            charger = stored or OcppCharger(charger_id=each.charger_id, password_hash="")
            given = {"site": each.site, "password_hash": password_hash, "is_removed": False}
            session.add(charger.sqlmodel_update(given | options))
    return [login for login, _ in logins]


def change_charger(
    installation: Installation, charger_id: str, *, new_password: bool, **options: Any
) -> ChargerLogin | None:
    """It is asked and given its default anew. A running transaction stays at its site."""
    login = None
    if new_password:
        login, options["password_hash"] = _login(installation, charger_id, None)
    with installation.database.writing() as session:
        charger = _existing(session, charger_id).sqlmodel_update(options)
        charger.offered_share, charger.wording, charger.is_asked = "?", [], False
    return login


def remove_charger(installation: Installation, now: datetime, charger_id: str) -> bool:
    """End its sessions and have our profiles cleared. False if that waits for it to connect.

    Removing it a second time gives that up.
    """
    with installation.database.writing() as session:
        charger, ledger = _existing(session, charger_id), TransactionBook(session, now)
        is_given_up, charger.is_removed = charger.is_removed, True
        ledger.end_all(charger)
        ledger.close()
        is_online = charger_id in online_chargers(session)
        if is_given_up or not (charger.profile_ids or is_online):
            session.delete(charger)
    give_up_at = time.monotonic() + _CLEARING_SECONDS * is_online
    while True:
        with installation.database.reading() as session:
            is_gone = session.get(OcppCharger, charger_id) is None
        if is_gone or time.monotonic() > give_up_at:
            return is_gone
        time.sleep(0.1)


def list_chargers(installation: Installation) -> list[dict[str, Any]]:
    running: dict[str, list[OcppTransaction]] = defaultdict(list)
    with installation.database.reading() as session:
        for each in open_transactions(session):
            running[each.charger_id].append(each)
        chargers, online = all_chargers(session), online_chargers(session)
    return [_row(each, running[each.charger_id], each.charger_id in online) for each in chargers]


def _row(charger: OcppCharger, running: list[OcppTransaction], is_online: bool) -> dict[str, Any]:
    statuses = {int(connector): status for connector, (status, _) in charger.statuses.items()}
    if len(statuses) > 1 and statuses.get(0) == "Available":
        del statuses[0]
    for each in running:  # In 2.0.1 the status is only "Occupied".
        if each.state and statuses.get(each.connector or 1, "Occupied") == "Occupied":
            statuses[each.connector or 1] = each.state
    powers_kw = [each.power_kw for each in running if each.power_kw is not None]
    is_known = is_online and (powers_kw or not running)
    return {
        "charger_id": charger.charger_id,
        "site": charger.site,
        "connected": is_online,
        "version": charger.version,
        "status": "Removed"
        if charger.is_removed
        else " ".join(map(statuses.__getitem__, sorted(statuses))) or None,
        "power_kw": round(sum(powers_kw), 3) if is_known else None,
        "default_kw": charger.default_kw and round(charger.default_kw, 3),
        "last_answer": charger.last_answer,
        "seen_utc": charger.seen_at,
    }


def _login(installation: Installation, name: str, given: str | None) -> tuple[ChargerLogin, str]:
    """With the hash of its password."""
    password, url = given or random_password(), installation.settings.ocpp.url
    login = ChargerLogin(name, f"{url}/{quote(name, safe='')}", password)
    return login, hashed(password, is_ours=not given)


def _existing(session: Session, charger_id: str) -> OcppCharger:
    charger = session.get(OcppCharger, charger_id) if charger_id.isprintable() else None
    if charger is None:
        raise InputError(f"There is no charger {charger_id!r}. See `aggregator charger list`.")
    return charger
