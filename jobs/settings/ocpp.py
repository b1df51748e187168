"""Settings of the central system for chargers that connect over OCPP."""

from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, model_validator

from aggregator.errors import InputError
from jobs.settings.section import SettingsTable


def _check_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("ws", "wss") or not parts.hostname or parts.port == 0:
        raise ValueError("write a URL that begins with wss:// or ws://")
    return url


def _check_secret_url(secret: SecretStr) -> SecretStr:
    _check_url(secret.get_secret_value())
    return secret


class OcppSettings(SettingsTable):
    """The central system for chargers that speak OCPP 1.6J or 2.0.1. Without port there is none."""

    port: int | None = Field(None, ge=1, le=65535, description="Its port, such as 8480.")
    listen: str = Field("127.0.0.1", min_length=1, description="Its address.")
    public_url: Annotated[str, AfterValidator(_check_url)] | None = Field(
        None, description="Where chargers reach it, less their id; by default listen and port."
    )
    upstream_url: Annotated[SecretStr, AfterValidator(_check_secret_url)] | None = Field(
        None, description="A billing back end to relay to. The charger's id is appended."
    )
    admits_any_card: bool = Field(
        True, description="false: only cards that are listed as vehicles, and not retired."
    )

    @model_validator(mode="after")
    def _relays_from_a_port(self) -> Self:
        if self.upstream_url and not self.port:
            raise ValueError("set port too, or nothing is relayed to upstream_url")
        return self

    @property
    def url(self) -> str:
        """A charger's URL is this, a slash and its id."""
        if not (self.public_url or self.port):
            raise InputError("Chargers have nowhere to connect. Set ocpp.port, such as to 8480.")
        host = f"[{self.listen}]" if ":" in self.listen else self.listen
        return (self.public_url or f"ws://{host}:{self.port}/ocpp").rstrip("/")
