"""Bringing one connected charger to what the database says that it should hold."""

import asyncio
import logging
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from aggregator.dispatch.profiles import FREE
from db.steering.chargers import IS_OPEN, transactions_of
from db.steering.dispatches import sent_limits
from db.tables.ocpp import OcppCharger, OcppTransaction
from db.tables.steering import Answer
from jobs.dispatch.channels.ocpp import abilities, orders, schedules
from jobs.dispatch.channels.ocpp.clerk import Clerk, Urgency
from jobs.dispatch.channels.ocpp.ledger import TransactionBook
from jobs.dispatch.channels.ocpp.link import ChargerLink
from jobs.dispatch.channels.ocpp.payloads import V16, text
from jobs.dispatch.channels.ocpp.shares import SiteShare
from jobs.dispatch.channels.ocpp.wording import ChargingSchedule, Wording, request
from jobs.settings import Settings

logger = logging.getLogger(__name__)

_BOOT_WITHIN_SECONDS = 0.5
# After a refusal of its default, and after silence.
_OFFER_AGAIN_AFTER, _ASK_AGAIN_AFTER = timedelta(hours=6), timedelta(minutes=5)
# A loan is renewed by the last dispatch before it ends.
_RENEWAL = timedelta(minutes=45)
_ANSWERS = {
    "Accepted": Answer.ACCEPTED,
    "NotSupported": Answer.NOT_SUPPORTED,
    "NotImplemented": Answer.NOT_SUPPORTED,
}


class Steward:
    """`share` and `loan_end` are set from outside, and it is woken when there is work."""

    def __init__(self, link: ChargerLink, clerk: Clerk, settings: Settings) -> None:
        self.link, self._clerk, self._settings = link, clerk, settings
        self.share: SiteShare | None = None
        self.loan_end: datetime | None = None
        self.wake, self.has_order = asyncio.Event(), False
        self._write = partial(clerk.write, urgency=Urgency.BEGUN)
        self._offer_again_at = clerk.clock()
        self._has_tried_others = False

    def has_chores(self, charger: OcppCharger, running: Iterable[OcppTransaction]) -> bool:
        if charger.is_removed or not charger.is_asked:
            return True
        if not self._settings.dispatch.steering:
            return bool(charger.profile_ids)
        return self._is_offer_due(charger) or any(map(self._is_renewal_due, running))

    async def run(self) -> None:
        """Returns once the charger is removed."""
        await asyncio.sleep(_BOOT_WITHIN_SECONDS)
        while await self.wake.wait():
            self.wake.clear()
            with suppress(TimeoutError):
                if self.share and not self.link.is_booting and not await self._tend(self.share):
                    return

    async def _tend(self, share: SiteShare) -> bool:
        name = self.link.charger_id
        urgency, self.has_order = Urgency.NEW_ORDER if self.has_order else Urgency.NEW_CHORE, False
        charger, running = await self._clerk.write(
            lambda at: (at.charger(name), transactions_of(at.session, name, IS_OPEN)), urgency
        )
        self.wake.clear()  # What it was woken for meanwhile is in what has just been read.
        steers = self._settings.dispatch.steering
        if charger.is_removed or (charger.profile_ids and not steers):
            await self._clear(charger, charger.profile_ids)
            await self._write(partial(orders.forget_profiles, name))
            return not charger.is_removed
        if is_new := not charger.is_asked:
            boots = self.link.boots
            told = await abilities.ask_abilities(self.link) or charger.abilities
            await self._update(charger, abilities=told, is_asked=boots == self.link.boots)
        for each in running if steers else ():
            if each.due_profile_id or self._is_renewal_due(each):
                await self._send_own(charger, share, each.record_id)
        if steers and self._is_offer_due(charger):
            await self._offer(charger, share)
        if is_new and not charger.keeps_settings:
            ocpp = self._settings.ocpp
            admits_all = ocpp.admits_any_card and not ocpp.upstream_url
            await abilities.set_reporting(self.link, charger.abilities, admits_all=admits_all)
            if not charger.was_offered_measurands:  # Only once, since some reboot at this.
                await self._update(charger, was_offered_measurands=True)
                await abilities.offer_measurands(self.link, charger.abilities)
        return True

    def _is_offer_due(self, charger: OcppCharger) -> bool:
        is_retried = charger.refuses_share and self._clerk.clock() >= self._offer_again_at
        return self.share is not None and (charger.offered_share != self.share.offer or is_retried)

    def _is_renewal_due(self, transaction: OcppTransaction) -> bool:
        until = transaction.held_until if transaction.is_renewable else None
        runs_out = bool(until and self.loan_end and self.loan_end >= until + _RENEWAL)
        return bool(transaction.held_profile_id) and (runs_out or transaction.is_held_in_doubt)

    async def _send_own(self, charger: OcppCharger, share: SiteShare, record_id: str) -> None:
        """Send the profile that is due, or else once more the one that it holds."""
        if not (claimed := await self._write(partial(orders.claim, record_id))):
            return
        transaction, row, phases, car_kw = claimed
        now = self._clerk.clock()
        until = max(schedules.loan_end(row.sent_at), self.loan_end or row.sent_at)
        ways = Wording.of(charger, self._settings.chargers.unit).and_others(charger)
        is_proven = self._has_tried_others or len(charger.wording) == 2
        answer, held_until = Answer.FAILED, None
        for way in [] if until <= now else ways[:1] if is_proven else ways:
            free_kw = max(car_kw, way.top_kw(phases, self._settings.chargers.volts))
            schedule, held_until = schedules.own_schedule(
                charger, share, transaction, sent_limits(row), phases, free_kw, now, until
            )
            if way.kind == "Relative":
                schedule = schedules.as_relative(schedule, transaction.started_at)
            if (answer := await self._set(charger, schedule, way.unit)) != Answer.REJECTED:
                break
            self._has_tried_others = True

        def store(ledger: TransactionBook) -> None:
            stored = ledger.charger(charger.charger_id)
            stored.last_answer = answer
            if answer == Answer.ACCEPTED:
                stored.wording = charger.wording = [way.unit, way.kind]
            orders.store_answer(ledger, record_id, row.id, answer, phases, held_until)

        await self._write(store)

    async def _offer(self, charger: OcppCharger, share: SiteShare) -> None:
        """Give it its share as a default profile, in the best form that it takes."""
        now, taken = self._clerk.clock(), set[str]()
        self._offer_again_at = now + _OFFER_AGAIN_AFTER
        if share.kw == FREE:
            await self._clear(charger, _default_ids(charger))
            await self._update(charger, offered_share="", refuses_share=False, default_kw=None)
            return
        ways = Wording.of(charger, self._settings.chargers.unit).and_others(charger)
        forms = list(schedules.default_schedules(charger, share, now))
        units = dict.fromkeys(way.unit for way in ways[: 1 if charger.wording else None])
        answer, outcome = Answer.NOT_SUPPORTED, dict[str, Any](refuses_share=True)
        for unit, (form, keeps_share) in ((unit, form) for unit in units for form in forms):
            await self._clear(charger, _default_ids(charger) - {s.profile_id for s in form})
            answer = Answer.ACCEPTED
            for schedule in form:
                if answer == Answer.ACCEPTED and (sent := f"{unit} {schedule}") not in taken:
                    answer = await self._set(charger, schedule, unit)
                    taken |= {sent} if answer == Answer.ACCEPTED else set()
            if answer == Answer.ACCEPTED:
                wording = charger.wording or [unit]
                outcome = {
                    "refuses_share": not keeps_share,
                    "default_kw": share.kw,
                    "wording": wording,
                }
            if answer != Answer.REJECTED:
                break
        if answer == Answer.UNANSWERED:
            self._offer_again_at = now + _ASK_AGAIN_AFTER
        if answer != Answer.ACCEPTED:
            logger.warning("Charger %s takes no default profile: %s.", charger.charger_id, answer)
            outcome["default_kw"] = charger.default_kw if _default_ids(charger) else None
        await self._update(charger, offered_share=share.offer, last_answer=answer, **outcome)

    async def _set(self, charger: OcppCharger, schedule: ChargingSchedule, unit: str) -> Answer:
        """Its id is stored first, so that it can be cleared whatever happens next."""
        held = charger.profile_ids
        if schedule.profile_id not in held:
            await self._update(charger, profile_ids=[*held, schedule.profile_id])
        body = request(schedule, self.link.version, unit, self._settings.chargers.volts)
        try:
            status = text(await self.link.call("SetChargingProfile", body), "status")
        except TimeoutError:
            return Answer.UNANSWERED
        answer = _ANSWERS.get(status or "", Answer.REJECTED if status else Answer.UNANSWERED)
        if answer in (Answer.REJECTED, Answer.NOT_SUPPORTED) and held != charger.profile_ids:
            await self._update(charger, profile_ids=held)
        return answer

    async def _clear(self, charger: OcppCharger, ids: Iterable[int]) -> None:
        """By id, which leaves the installer's profiles alone."""
        key = "id" if self.link.version == V16 else "chargingProfileId"
        for each in sorted(ids):
            await self.link.call("ClearChargingProfile", {key: each})
            await self._update(charger, profile_ids=[i for i in charger.profile_ids if i != each])

    async def _update(self, charger: OcppCharger, **values: Any) -> None:
        charger.sqlmodel_update(values)
        await self._write(lambda at: at.charger(charger.charger_id).sqlmodel_update(values))


def _default_ids(charger: OcppCharger) -> set[int]:
    return {each for each in charger.profile_ids if each >= schedules.DEFAULT_IDS}
