"""Standing between a charger and its billing back end, as OCPP's local controller.

Frames pass both ways as they are, and the back end gives every answer. Without it the charger is
refused or dropped, so it queues its transactions as it would if we were not there.
"""

import asyncio
import json
from contextlib import suppress
from functools import partial
from urllib.parse import quote, urlsplit

from ocpp.messages import Call, CallResult
from websockets.asyncio.client import ClientConnection, connect
from websockets.typing import Subprotocol

from db.tables.ocpp import OcppTransaction
from jobs.dispatch.channels.ocpp.answering import STORED
from jobs.dispatch.channels.ocpp.clerk import Clerk
from jobs.dispatch.channels.ocpp.ledger import TransactionBook
from jobs.dispatch.channels.ocpp.link import LARGEST_MESSAGE_BYTES, ChargerLink, next_frame, parse
from jobs.dispatch.channels.ocpp.payloads import Json, entries, text

_WITHHELD = {"SetChargingProfile": "Rejected", "ClearChargingProfile": "Unknown"}
_REMOTE_STARTS = ("RemoteStartTransaction", "RequestStartTransaction")


async def connect_upstream(
    url: str, charger_id: str, subprotocols: list[Subprotocol], authorization: str
) -> ClientConnection:
    """With the charger's own password, unless the URL holds one."""
    parts = urlsplit(url)
    path = f"{parts.path.rstrip('/')}/{quote(charger_id, safe='')}"
    return await connect(
        parts._replace(path=path).geturl(),
        subprotocols=subprotocols or [Subprotocol("ocpp1.6")],
        additional_headers={} if parts.username else {"Authorization": authorization},
        max_size=LARGEST_MESSAGE_BYTES,
        proxy=None,
        close_timeout=1,
    )


class Relay:
    def __init__(
        self, link: ChargerLink, upstream: ClientConnection, clerk: Clerk, *, steers: bool
    ) -> None:
        self._link, self._upstream, self._clerk, self._steers = link, upstream, clerk, steers
        self._boot_id = object()
        # The transactions that wait for the back end to give them an id, by their start's message.
        self._starts: dict[object, str] = {}
        self._calls: asyncio.Queue[tuple[object, str]] = asyncio.Queue(100)

    async def pass_up(self) -> None:
        async for frame, message in self._link.frames():
            if isinstance(message, Call) and message.action in STORED:
                if message.action == "BootNotification":
                    self._boot_id = message.unique_id
                await self._clerk.write(partial(self._store, message))
            await self._upstream.send(frame)

    async def pass_down(self) -> None:
        while True:
            message = parse(frame := await next_frame(self._upstream))
            if isinstance(message, Call):
                await self._take_call(message, frame)
                continue
            answered = message and message.unique_id
            payload = getattr(message, "payload", {})
            if record_id := self._starts.pop(answered, None):
                await self._clerk.write(partial(_store_id, record_id, payload))
            await self._link.socket.send(frame)
            if answered == self._boot_id:
                self._boot_id = object()
                self._link.is_booting = payload.get("status") != "Accepted"

    async def pass_calls_down(self) -> None:
        """The back end's calls take turns with ours, while its answers pass at once."""
        while True:
            with suppress(TimeoutError):
                await self._link.exchange(*await self._calls.get())

    def _store(self, call: Call, ledger: TransactionBook) -> None:
        charger = ledger.charger(self._link.charger_id)
        transaction = (
            None if charger.is_removed else ledger.note(charger, call.action, call.payload)
        )
        if transaction and call.action == "StartTransaction":
            self._starts[call.unique_id] = transaction.record_id

    async def _take_call(self, call: Call, frame: str) -> None:
        refusal = _refusal_of_password(call.payload)
        if self._steers and call.action in _WITHHELD:
            refusal = {"status": _WITHHELD[call.action]}
        if refusal:
            await self._upstream.send(CallResult(call.unique_id, refusal).to_json())
            return
        if (
            self._steers
            and call.action in _REMOTE_STARTS
            and call.payload.pop("chargingProfile", 0)
        ):
            frame = json.dumps([2, call.unique_id, call.action, call.payload])
        await self._calls.put((call.unique_id, frame))


def _store_id(record_id: str, answer: Json, ledger: TransactionBook) -> None:
    if transaction := ledger.session.get(OcppTransaction, record_id):
        transaction.transaction_id = text(answer, "transactionId")


def _refusal_of_password(payload: Json) -> Json | None:
    """A new password from the back end would lock the charger out, here and so there."""
    if (text(payload, "key") or "").lower() == "authorizationkey" and "value" in payload:
        return {"status": "Rejected"}
    changes = entries(payload, "setVariableData")
    if any(
        (text(each, "variable", "name") or "").lower() == "basicauthpassword" for each in changes
    ):
        named = [{key: each.get(key) for key in ("component", "variable")} for each in changes]
        return {"setVariableResult": [each | {"attributeStatus": "Rejected"} for each in named]}
    return None
