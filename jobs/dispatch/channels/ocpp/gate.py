"""Who may connect: a charger that was added, with its own password."""

import asyncio
import logging
from collections.abc import Sequence
from http import HTTPStatus
from time import monotonic
from urllib.parse import unquote

from websockets.asyncio.client import ClientConnection
from websockets.asyncio.server import ServerConnection
from websockets.exceptions import WebSocketException
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from db.tables.ocpp import OcppCharger
from jobs.common.failures import describe
from jobs.common.logs import printable
from jobs.dispatch.channels.ocpp.clerk import Clerk
from jobs.dispatch.channels.ocpp.link import SUBPROTOCOLS
from jobs.dispatch.channels.ocpp.passwords import is_authorized
from jobs.dispatch.channels.ocpp.relay import connect_upstream
from jobs.settings.ocpp import OcppSettings

logger = logging.getLogger(__name__)

_SECONDS_BETWEEN_WARNINGS = 5


class AdmittedSocket(ServerConnection):
    """A connection with what the gate found out about it."""

    charger: OcppCharger
    offered: list[Subprotocol]
    upstream: ClientConnection | None = None
    closing_upstream: "asyncio.Task[None] | None" = None

    async def close_upstream_after(self, upstream: ClientConnection) -> None:
        await self.wait_closed()
        await upstream.close()


class Gate:
    def __init__(self, clerk: Clerk, settings: OcppSettings) -> None:
        self._clerk, self._settings = clerk, settings
        self._warn_again_at = 0.0

    async def admit(self, socket: ServerConnection, request: Request) -> Response | None:
        """A refusal, or None to go on with the handshake."""
        assert isinstance(socket, AdmittedSocket)
        name = unquote(request.path.partition("?")[0].rstrip("/").rpartition("/")[2])
        stored = await self._clerk.read(lambda s: s.get(OcppCharger, printable(name, keep="")))
        if not stored:
            return self._refuse(socket, name, HTTPStatus.NOT_FOUND, "it was never added")
        header = next(iter(request.headers.get_all("Authorization")), "")
        if not await asyncio.to_thread(is_authorized, header, name, stored.password_hash):
            refusal = self._refuse(socket, name, HTTPStatus.UNAUTHORIZED, "wrong user or password")
            refusal.headers["WWW-Authenticate"] = 'Basic realm="OCPP"'
            return refusal
        named = ",".join(request.headers.get_all("Sec-WebSocket-Protocol"))
        offered = {each.strip() for each in named.split(",")}
        socket.charger, socket.offered = (
            stored,
            [Subprotocol(s) for s in SUBPROTOCOLS if s in offered],
        )
        if named and not socket.offered:
            return self._refuse(socket, name, HTTPStatus.BAD_REQUEST, "it needs OCPP 1.6J or 2.0.1")
        if self._settings.upstream_url and not stored.is_removed:
            url = self._settings.upstream_url.get_secret_value()
            try:
                socket.upstream = await connect_upstream(url, name, socket.offered, header)
            except (OSError, WebSocketException) as error:
                reason = f"ocpp.upstream_url did not take it: {describe(error).rstrip('.')}"
                return self._refuse(socket, name, HTTPStatus.BAD_GATEWAY, reason)
            socket.closing_upstream = asyncio.create_task(
                socket.close_upstream_after(socket.upstream)
            )
        return None

    @staticmethod
    def choose_version(socket: ServerConnection, _: Sequence[Subprotocol]) -> Subprotocol | None:
        assert isinstance(socket, AdmittedSocket)
        if socket.upstream and socket.upstream.subprotocol in socket.offered:
            return socket.upstream.subprotocol
        return next(iter(socket.offered), None)

    def _refuse(
        self, socket: ServerConnection, name: str, status: HTTPStatus, why: str
    ) -> Response:
        if monotonic() >= self._warn_again_at:  # Strangers must not be able to fill the log.
            self._warn_again_at = monotonic() + _SECONDS_BETWEEN_WARNINGS
            logger.warning("Charger %r was refused: %s.", name[:60], why)
        return socket.respond(status, f"{status.phrase}\n")
