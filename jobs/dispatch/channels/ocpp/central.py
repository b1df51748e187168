"""The central system: it holds the sockets, and looks in the database for work to do."""

import asyncio
import faulthandler
import logging
import resource
import sys
from collections import defaultdict
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from time import monotonic
from typing import Any

from sqlalchemy.exc import DBAPIError
from sqlmodel import Session
from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed

from aggregator.calendar import market_day, market_moment
from db.steering import chargers as stored
from db.steering.dispatches import last_dispatch
from db.tables.ocpp import OcppCharger, OcppTransaction
from jobs.common.failures import describe, explain
from jobs.common.logs import set_up_logging
from jobs.dispatch.channels.ocpp.answering import answer_calls
from jobs.dispatch.channels.ocpp.clerk import Clerk
from jobs.dispatch.channels.ocpp.gate import AdmittedSocket, Gate
from jobs.dispatch.channels.ocpp.ledger import TransactionBook
from jobs.dispatch.channels.ocpp.link import LARGEST_MESSAGE_BYTES, ChargerLink
from jobs.dispatch.channels.ocpp.orders import cancel_held
from jobs.dispatch.channels.ocpp.relay import Relay
from jobs.dispatch.channels.ocpp.schedules import loan_end
from jobs.dispatch.channels.ocpp.shares import SiteShare, share_out
from jobs.dispatch.channels.ocpp.steward import Steward
from jobs.inputs.rooms import sure_rooms
from jobs.installation import Installation, reopened_in_child
from jobs.settings import Settings

logger = logging.getLogger(__name__)

_LOOK_SECONDS = 0.1
# A review of all chargers takes a small share of the time, however many there are.
_REVIEW_SECONDS, _LONGEST_REVIEW_SECONDS, _REST_FOR_EACH_REVIEW = 0.5, 10, 30
_VOUCH_SECONDS = 15
# Default shares fit the least room of this long, which has days of every kind.
_DEFAULTS_LAST = timedelta(days=7)
_LONGEST_GATHERING_SECONDS = 0.15
_HUNG_SECONDS = 120
_MOST_OPEN_FILES = 65_536


def run_central_system(settings: Settings, daemon_time: datetime, sent_at: float) -> None:
    """Serve for good as the daemon's child, on its clock. `sent_at` is that time as `monotonic`."""
    set_up_logging(timestamps=True)
    # The clerk's thread gives Python's lock up at every statement, and must soon have it back.
    sys.setswitchinterval(0.0005)
    _, allowed = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(allowed, _MOST_OPEN_FILES), allowed))
    ahead_seconds = (daemon_time - datetime.now(UTC)).total_seconds() + monotonic() - sent_at
    ahead = timedelta(seconds=round(ahead_seconds))

    async def die_if_hung() -> None:
        while True:
            faulthandler.dump_traceback_later(_HUNG_SECONDS, exit=True)
            await asyncio.sleep(_HUNG_SECONDS / 4)

    with reopened_in_child(settings) as installation:
        central = CentralSystem(installation, lambda: datetime.now(UTC) + ahead)
        asyncio.run(_until_one_ends(central.run(), die_if_hung()))


@dataclass(frozen=True)
class _Stock:
    """What the database holds at one moment."""

    chargers: dict[str, OcppCharger]
    running: list[OcppTransaction]
    shares: dict[str, SiteShare]
    dispatched_at: datetime | None


class CentralSystem:
    def __init__(self, installation: Installation, clock: Callable[[], datetime]) -> None:
        self._settings, self._clock = installation.settings, clock
        self._clerk = Clerk(installation.database, clock)
        self._stewards: dict[str, Steward] = {}

    async def run(self) -> None:
        gate, ocpp = Gate(self._clerk, self._settings.ocpp), self._settings.ocpp
        # It would log a traceback for every port scan, and in detail the cards.
        logging.getLogger("websockets").setLevel(logging.CRITICAL)
        async with serve(
            self._attend,
            ocpp.listen,
            ocpp.port,
            process_request=gate.admit,
            select_subprotocol=gate.choose_version,
            create_connection=AdmittedSocket,
            server_header=None,
            open_timeout=30,
            close_timeout=1,
            ping_interval=None,
            max_size=LARGEST_MESSAGE_BYTES,
            max_queue=4,
            backlog=4096,
        ):
            chores = self._vouch(), self._pass_orders_on(), self._keep_reviewing()
            await _until_one_ends(self._clerk.run(), *chores)

    async def review(self) -> None:
        """Wake the stewards that have chores, and drop the chargers that may no longer connect."""
        stewards, now = dict(self._stewards), self._clock()
        self._clerk.gathering_seconds = min(len(stewards) / 10_000, _LONGEST_GATHERING_SECONDS)
        stock = await self._clerk.read(self._take_stock)
        running = defaultdict(list)
        for each in stock.running:
            running[each.charger_id].append(each)
        if lapsed := [each.record_id for each in stock.running if _has_lapsed(each, now)]:
            await self._clerk.write(partial(_cancel_lapsed, lapsed))
        for name, steward in stewards.items():
            charger, socket = stock.chargers.get(name), steward.link.socket
            assert isinstance(socket, AdmittedSocket)
            if charger is None or charger.password_hash != socket.charger.password_hash:
                socket.transport.abort()
                continue
            steward.share = stock.shares.get(name, SiteShare())
            steward.loan_end = stock.dispatched_at and loan_end(stock.dispatched_at)
            if steward.has_chores(charger, running[name]):
                steward.wake.set()

    def _take_stock(self, session: Session) -> _Stock:
        settings, chargers = self._settings, stored.all_chargers(session)
        today, sites = (
            market_moment(market_day(self._clock())),
            {each.site or "" for each in chargers},
        )
        names, connection = sure_rooms(session, settings, today, today + _DEFAULTS_LAST, sites)
        shares = share_out(
            [each for each in chargers if not each.is_removed],
            connection,
            names,
            max(stored.most_charge_kw(session), settings.vehicle.charge_kw),
            settings.chargers,
        )
        by_name = {each.charger_id: each for each in chargers}
        return _Stock(by_name, stored.open_transactions(session), shares, last_dispatch(session))

    async def _keep_reviewing(self) -> None:
        while True:
            began = monotonic()
            with suppress(DBAPIError):  # The daemon reports that.
                await self.review()
            rest_seconds = _REST_FOR_EACH_REVIEW * (monotonic() - began)
            await asyncio.sleep(min(max(rest_seconds, _REVIEW_SECONDS), _LONGEST_REVIEW_SECONDS))

    async def _vouch(self) -> None:
        def mark(ledger: TransactionBook) -> None:
            stored.mark_offline(ledger.session)
            stored.mark_online(ledger.session, [*self._stewards], ledger.now)

        while True:
            with suppress(DBAPIError):
                await self._clerk.write(mark)
            await asyncio.sleep(_VOUCH_SECONDS)

    async def _pass_orders_on(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            with suppress(DBAPIError):
                for name in await self._clerk.read(stored.chargers_with_orders):
                    if steward := self._stewards.get(name):
                        steward.has_order = True
                        steward.wake.set()

    async def _attend(self, socket: ServerConnection) -> None:
        """Whatever goes wrong costs this one connection, and the charger queues its messages."""
        assert isinstance(socket, AdmittedSocket)
        settings, name = self._settings, socket.charger.charger_id
        link = ChargerLink(socket, name, settings.chargers.timeout_seconds)
        if earlier := self._stewards.get(name):
            earlier.link.socket.transport.abort()
        steward = self._stewards[name] = Steward(link, self._clerk, settings)
        try:
            await self._clerk.write(partial(self._note_connection, name))
            if socket.upstream:
                relay = Relay(link, socket.upstream, self._clerk, steers=settings.dispatch.steering)
                talk = [relay.pass_up(), relay.pass_down(), relay.pass_calls_down()]
            else:
                talk = [
                    answer_calls(link, self._clerk, admits_any_card=settings.ocpp.admits_any_card)
                ]
            await _until_one_ends(*talk, steward.run(), link.watch())
        except ConnectionClosed as closed:
            logger.debug("Charger %s has gone: %s", name, closed)
        except Exception as error:
            traceback = None if explain(error) else error
            logger.error("Charger %s was dropped. %s", name, describe(error), exc_info=traceback)
        finally:
            if self._stewards.get(name) is steward:
                del self._stewards[name]
                self._clerk.write(partial(self._note_connection, name)).cancel()

    def _note_connection(self, name: str, ledger: TransactionBook) -> None:
        """Store how it stands now, which may have changed again since this was asked for."""
        if (steward := self._stewards.get(name)) is None:
            stored.mark_offline(ledger.session, name)
            return
        stored.mark_online(ledger.session, [name], ledger.now)
        if (charger := ledger.charger(name)).version != steward.link.version:
            charger.version, charger.is_asked, charger.wording = steward.link.version, False, []


def _has_lapsed(transaction: OcppTransaction, now: datetime) -> bool:
    return transaction.held_until is not None and transaction.held_until <= now


def _cancel_lapsed(record_ids: list[str], ledger: TransactionBook) -> None:
    for record_id in record_ids:
        transaction = ledger.session.get(OcppTransaction, record_id)
        if transaction and _has_lapsed(transaction, ledger.now):
            cancel_held(ledger.session, transaction, ledger.now)


async def _until_one_ends(*coroutines: Coroutine[Any, Any, None]) -> None:
    """Run them together, and end as the first of them does."""
    tasks = [asyncio.create_task(each) for each in coroutines]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    done.pop().result()
