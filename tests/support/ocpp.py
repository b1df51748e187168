"""A real central system in a thread, and chargers that check all that it sends them."""

import asyncio
import json
import socket
import threading
from contextlib import contextmanager, suppress
from dataclasses import astuple
from datetime import timedelta

from ocpp.messages import get_validator

from aggregator.calendar import to_seconds
from aggregator.dispatch.profiles import Profile
from db.fleet.sites import store_sites
from db.steering.chargers import online_chargers
from db.tables.fleet import ChargingSession
from db.tables.ocpp import OcppCharger
from jobs.dispatch.channels.ocpp.accounts import add_chargers
from jobs.dispatch.channels.ocpp.central import CentralSystem
from jobs.dispatch.channels.ocpp.channel import OcppChannel
from jobs.dispatch.channels.protocol import Order
from jobs.exports.writing import iso_time
from jobs.inputs.readers.kinds.chargers import NewCharger
from jobs.research.simulated_chargers import SimulatedCharger
from tests.support.installations import installation_on
from tests.support.ocpi import free_port
from tests.support.operations import QUICK, Clock, at, rows, wait_for

VERSIONS = ("1.6", "2.0.1")
EVENING = at("18:00")


def stamp(minutes):
    return iso_time(EVENING + timedelta(minutes=minutes))


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class CheckedCharger(SimulatedCharger):
    """`quirk(action, payload)` may give another answer, or text to send as the whole frame."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.calls, self.invalid, self.quirk = [], [], lambda *_: None

    def call(self, action, payload):
        answer = super().call(action, payload)
        if answer is not None and "error" not in answer:
            self._check(3, action, answer)
        return answer

    def take(self, socket, call):
        _, unique_id, action, payload = call
        self._check(2, action, payload)
        answer = self.quirk(action, payload)
        answer = self.answer(action, payload) if answer is None else answer
        self.calls.append((action, payload))
        if isinstance(answer, dict):
            socket.send(json.dumps([3, unique_id, answer]))
        elif answer:
            socket.send(answer.replace("ID", unique_id))

    def sent(self, purpose="TxProfile"):
        """The profiles that it was sent, each with its schedule's fields beside its own."""
        found = []
        for payload in (
            payload for action, payload in self.calls if action == "SetChargingProfile"
        ):
            if (profile := flat(payload))["chargingProfilePurpose"] == purpose:
                found.append(profile)
        return found

    def _check(self, kind, action, payload):
        errors = get_validator(kind, action, self.version).iter_errors(payload)
        self.invalid += [f"{action}: {error.message}" for error in errors]


def flat(payload):
    profile = payload.get("csChargingProfiles") or payload["chargingProfile"]
    schedule = profile["chargingSchedule"]
    return profile | (schedule[0] if isinstance(schedule, list) else schedule)


def rejecting(is_wrong, status="Rejected"):
    """The quirk of refusing the profiles that `is_wrong` picks."""
    return lambda action, payload: (
        {"status": status} if action == "SetChargingProfile" and is_wrong(flat(payload)) else None
    )


class Yard:
    """An installation whose central system runs, on a clock that the test sets."""

    def __init__(self, database, clock, **settings):
        self.database, self.clock, self.chargers, self._thread = database, clock, [], None
        self._settings = QUICK | settings
        self._settings["ocpp"] = {"port": free_port(), **settings.get("ocpp", {})}

    def start(self, **settings):
        self.installation = installation_on(self.database, **self._settings | settings)
        self.central = CentralSystem(self.installation, self.clock)
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self.central.run())
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()
        wait_for(lambda: is_listening(self.installation.settings.ocpp.port), 20)

    def stop(self):
        if self._thread:
            self._loop.call_soon_threadsafe(self._task.cancel)
            self._thread.join()
        self._thread = None

    def add(
        self, name, version="1.6", site="YARD", *, connects=True, quirk=None, told=(), **options
    ):
        (login,) = add_chargers(self.installation, [NewCharger(name, site)], **options)
        charger = CheckedCharger(*astuple(login), version, self.clock)
        charger.settings |= dict(told)
        charger.quirk = quirk or charger.quirk
        self.chargers.append(charger)
        if connects:
            charger.connect(boots=True)
        return charger

    def settle(self):
        """Until the central system has nothing more to do."""

        async def is_idle():
            await self.central.review()
            stewards = self.central._stewards.values()
            return all(each.wake._waiters and not each.wake.is_set() for each in stewards)

        def twice():
            ask = asyncio.run_coroutine_threadsafe
            return all(ask(is_idle(), self._loop).result() for _ in range(2))

        wait_for(twice, 30)

    def go(self, minutes):
        self.clock.now = EVENING + timedelta(minutes=minutes)

    def sessions(self):
        return sorted(rows(self.installation, ChargingSession), key=lambda row: row.plug_in)

    def stored(self, charger):
        (row,) = rows(self.installation, OcppCharger, OcppCharger.charger_id == charger.name)
        return row

    def is_online(self, charger):
        with self.database.reading() as session:
            return charger.name in online_chargers(session)

    def known(self):
        """What the channel tells the dispatcher, by vehicle."""
        with self.database.reading() as session:
            found = OcppChannel(self.installation.settings).chargers(session, self.clock())
        return {row.vehicle_id: found[row.id] for row in self.sessions() if row.id in found}

    def order(self, vehicle_id, *quarter_kw, phases=3):
        """Send limits by quarter-hour from now, as a dispatch would, and give the stored row."""
        self.settle()
        (row,) = (r for r in self.sessions() if r.vehicle_id == vehicle_id and not r.plug_out)
        now = to_seconds(self.clock())
        profile = Profile([now + 900 * n for n in range(len(quarter_kw))], quarter_kw)
        order = Order(vehicle_id, row.plug_in, row.site, self.known()[vehicle_id], profile, phases)
        channel = OcppChannel(self.installation.settings)
        return channel.send(self.installation, self.clock(), [order])[0]

    def _serve(self):
        with suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)
        if left := asyncio.all_tasks(self._loop):
            self._loop.run_until_complete(asyncio.wait(left, timeout=2))
        self._loop.run_until_complete(self._loop.shutdown_asyncgens())
        self._loop.run_until_complete(self._loop.shutdown_default_executor())
        self._loop.close()


@contextmanager
def yard_of(database, sites=None, clock=None, **settings):
    with database.writing() as session:
        store_sites(session, sites or {})
    yard = Yard(database, clock or Clock(EVENING), **settings)
    yard.start()
    try:
        yield yard
    finally:
        for charger in yard.chargers:
            charger.disconnect()
        yard.stop()
    assert [fault for charger in yard.chargers for fault in charger.invalid] == []


def quicken(monkeypatch):
    """On loopback nothing needs waiting for."""
    for name in ("steward._BOOT_WITHIN_SECONDS", "central._LOOK_SECONDS", "channel._LOOK_SECONDS"):
        monkeypatch.setattr(f"jobs.dispatch.channels.ocpp.{name}", 0.02)
