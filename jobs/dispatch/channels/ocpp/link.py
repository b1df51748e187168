"""One charger's socket: its frames, our calls, and whether it is still there."""

import asyncio
import re
import uuid
from collections.abc import AsyncIterator
from contextlib import suppress
from time import monotonic
from typing import TypeAlias

from ocpp.exceptions import OCPPError
from ocpp.messages import Call, CallError, CallResult, unpack
from websockets.asyncio.connection import Connection

from jobs.dispatch.channels.ocpp.payloads import V16, V201, Json

Message: TypeAlias = Call | CallResult | CallError

SUBPROTOCOLS = {"ocpp2.0.1": V201, "ocpp1.6": V16}
LARGEST_MESSAGE_BYTES = 512_000
# Beyond this a charger is read more slowly. A long message counts as several.
_BURST_MESSAGES, _MESSAGES_A_SECOND, _BYTES_A_MESSAGE = 500, 20, 5000
PING_SECONDS = 30
_SILENT_PINGS = 3
_OURS = "eva-"
_HEAD = re.compile(r'\s*\[\s*([234])\s*,\s*"([^"\\]{1,100})"')


def parse(frame: str) -> Message | None:
    """A broken frame with a readable id is a call with no action, or an empty answer."""
    with suppress(OCPPError, ValueError, RecursionError):
        message: Message = unpack(frame)
        is_named = isinstance(message.unique_id, str | int)
        if is_named and (not isinstance(message, Call) or isinstance(message.action, str)):
            if not (isinstance(message, CallError) or isinstance(message.payload, dict)):
                message.payload = {}
            return message
    if head := _HEAD.match(frame):
        return Call(head[2], "", {}) if head[1] == "2" else CallResult(head[2], {})
    return None


async def next_frame(socket: Connection) -> str:
    """A byte that is no UTF-8 must not cost the connection."""
    return (await socket.recv(decode=False)).decode(errors="replace")


class ChargerLink:
    def __init__(self, socket: Connection, charger_id: str, timeout_seconds: float) -> None:
        self.socket, self.charger_id = socket, charger_id
        # Some chargers name no subprotocol.
        self.version = SUBPROTOCOLS.get(socket.subprotocol or "", V16)
        # No call of ours may go out between a boot and its acceptance.
        self.is_booting, self.boots = False, 0
        self._timeout_seconds = timeout_seconds
        self._calling = asyncio.Lock()
        self._awaited: dict[object, asyncio.Future[Message]] = {}
        self._heard_at = monotonic()

    async def frames(self) -> AsyncIterator[tuple[str, Message | None]]:
        """All that the charger sends, but for its answers to our own calls."""
        credit, counted_at = float(_BURST_MESSAGES), monotonic()
        while True:
            frame = await next_frame(self.socket)
            now = self._heard_at = monotonic()
            credit = min(credit + (now - counted_at) * _MESSAGES_A_SECOND, _BURST_MESSAGES)
            credit, counted_at = credit - 1 - len(frame) // _BYTES_A_MESSAGE, now
            await asyncio.sleep(max(-credit, 0) / _MESSAGES_A_SECOND)
            message = parse(frame)
            if isinstance(message, CallResult | CallError):
                if (awaited := self._awaited.get(message.unique_id)) and not awaited.done():
                    awaited.set_result(message)
                if str(message.unique_id).startswith(_OURS):
                    continue
            elif message and message.action == "BootNotification":
                self.is_booting, self.boots = True, self.boots + 1
            yield frame, message

    async def call(self, action: str, payload: Json) -> Json:
        """The charger's answer, with an error's code as its `status`. Raises `TimeoutError`."""
        call = Call(_OURS + uuid.uuid4().hex, action, payload)
        answer = await self.exchange(call.unique_id, call.to_json())
        return {"status": answer.error_code} if isinstance(answer, CallError) else answer.payload

    async def exchange(self, unique_id: object, frame: str) -> Message:
        """OCPP allows one call at a time in each direction."""
        async with self._calling:
            answer = self._awaited[unique_id] = asyncio.get_running_loop().create_future()
            try:
                async with asyncio.timeout(self._timeout_seconds):
                    await self.socket.send(frame)
                    return await answer
            finally:
                del self._awaited[unique_id]

    async def watch(self) -> None:
        """Return once the charger has gone silent. One that answers no pings is asked instead."""
        pong = None
        while True:
            await asyncio.sleep(PING_SECONDS)
            if pong is None or pong.done():
                self._heard_at = max(self._heard_at, monotonic() - PING_SECONDS)
                pong = asyncio.ensure_future(await self.socket.ping())
                pong.add_done_callback(lambda lost: lost.cancelled() or lost.exception())
            elif monotonic() - self._heard_at > _SILENT_PINGS * PING_SECONDS:
                try:
                    await self.call("TriggerMessage", {"requestedMessage": "Heartbeat"})
                except TimeoutError:
                    if monotonic() - self._heard_at > _SILENT_PINGS * PING_SECONDS:
                        return
