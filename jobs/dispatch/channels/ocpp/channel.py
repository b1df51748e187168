"""The central system as a channel. This side runs wherever the dispatcher does."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import update
from sqlmodel import Session, col, select

from aggregator.dispatch.profiles import FREE
from db.steering.chargers import all_chargers, online_chargers, open_sessions
from db.tables.ocpp import OcppCharger, OcppTransaction
from db.tables.steering import Answer, SentProfile
from jobs.dispatch.channels.journal import announce
from jobs.dispatch.channels.ocpp.abilities import Capabilities
from jobs.dispatch.channels.ocpp.transactions import RESTING
from jobs.dispatch.channels.ocpp.wording import DC, Wording
from jobs.dispatch.channels.protocol import Charger, Order
from jobs.installation import Installation
from jobs.settings import Settings

_LOOK_SECONDS = 0.05
# Answers that come later are stored all the same, for the next dispatch to find.
_PATIENCE_SECONDS, _LONGEST_SENDING_SECONDS = 5, 120


@dataclass(frozen=True)
class OcppChannel:
    settings: Settings
    name = "ocpp"
    sends_limits = True
    reaches_all = False

    def chargers(self, session: Session, now: datetime) -> Mapping[int, Charger]:
        known = {each.charger_id: each for each in all_chargers(session)}
        online = online_chargers(session)
        return {
            row: self._describe(known[name], transaction, now, name in online, is_stated)
            for row, transaction, is_stated in open_sessions(session)
            if row is not None and (name := transaction.charger_id) in known
        }

    def why_stale(self, session: Session, now: datetime) -> str | None:
        """Each charger that is not heard has a fault of its own instead."""
        return None

    def send(
        self, installation: Installation, now: datetime, orders: list[Order]
    ) -> list[SentProfile]:
        """Leave the profiles for the central system, and wait for as long as answers come in."""
        database, rows = installation.database, announce(installation, now, self.name, orders)
        with database.writing() as session:
            for row, order in zip(rows, orders, strict=True):
                if transaction := session.get(OcppTransaction, order.charger.address):
                    transaction.due_profile_id, transaction.due_phases = row.id, order.phases or 3
        are_new = col(SentProfile.id).between(rows[0].id, rows[-1].id)
        are_ours = are_new & (col(SentProfile.channel) == self.name)
        unanswered = select(SentProfile.id).where(are_ours, col(SentProfile.result).is_(None))
        began = heard = time.monotonic()
        waiting = len(rows)
        while waiting and time.monotonic() < min(
            heard + _PATIENCE_SECONDS, began + _LONGEST_SENDING_SECONDS
        ):
            time.sleep(_LOOK_SECONDS)
            with database.reading() as session:
                before, waiting = waiting, len(session.exec(unanswered).all())
            heard = time.monotonic() if waiting < before else heard
        with database.writing() as session:
            _withdraw_unclaimed(session)
            return list(
                session.exec(select(SentProfile).where(are_ours).order_by(col(SentProfile.id)))
            )

    def _describe(
        self,
        charger: OcppCharger,
        transaction: OcppTransaction,
        now: datetime,
        is_online: bool,
        is_stated: bool,
    ) -> Charger:
        statuses = [charger.statuses.get(str(n), ("", 0))[0] for n in (0, transaction.connector)]
        fault = "is offline" if not is_online else "is faulted" if "Faulted" in statuses else None
        unit = Wording.of(charger, self.settings.chargers.unit).unit
        phases = 0 if unit == DC else transaction.measured_phases or charger.phases
        # Amperes that are meant for one phase would overload a site if the car had three.
        is_unsafe = unit == "A" and charger.offered_share and not is_stated
        if phases is None and is_unsafe and not self.settings.chargers.phases:
            phases = 3
        # A default may keep a car waiting, so it is never let pass for a car's first profile.
        is_willing = charger.last_answer == Answer.ACCEPTED and not fault
        needs_own = is_willing and not transaction.held_profile_id
        return Charger(
            address=transaction.record_id,
            session_id=transaction.transaction_id,
            read_at=transaction.read_at and min(transaction.read_at, now),
            charge_percent=transaction.charge_percent,
            is_car_resting=transaction.state == RESTING,
            fault=fault,
            default_kw=FREE if charger.default_kw is None or needs_own else charger.default_kw,
            unit="W" if unit == DC else unit,
            phases=phases,
            most_periods=Capabilities.of(charger).most_periods,
        )


def _withdraw_unclaimed(session: Session) -> None:
    due = col(OcppTransaction.due_profile_id)
    detail = "The charger is offline or busy, or `aggregator run` is not running."
    unclaimed = col(SentProfile.id).in_(select(due).where(due > 0))
    session.exec(update(SentProfile).where(unclaimed).values(answer=Answer.FAILED, detail=detail))
    session.exec(update(OcppTransaction).where(due > 0).values(due_profile_id=None))
