"""Settings of live steering: the channels, what chargers can do, and the OCPI link."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, HttpUrl, SecretStr, model_validator

from aggregator.model.terms import ChargerRules
from jobs.settings.operations import SecretUrl
from jobs.settings.section import SettingsTable


def _check_token(token: SecretStr) -> SecretStr:
    text = token.get_secret_value()
    if not (text and all("!" <= character <= "~" for character in text)):
        raise ValueError("write the token alone, in ASCII and with no space")
    return token


Token = Annotated[SecretStr, AfterValidator(_check_token)]


class ChargerSettings(SettingsTable):
    """Where limits for the chargers go, and in what form. OCPI has a table of its own."""

    outbox: Path | None = Field(None, description="Limits are written to this folder as JSON.")
    command: tuple[str, ...] = Field(
        (), description="A program and its arguments, run with no shell. The file is appended."
    )
    webhook_url: SecretUrl | None = Field(None, description="Limits are posted here as JSON.")
    webhook_token: Token | None = Field(None, description="Sent to it as a bearer token.")
    timeout_seconds: float = Field(
        20, gt=0, le=120, description="How long the command or any request may take."
    )
    format: Literal["limits", "ocpp1.6", "ocpp2.0.1", "ocpp2.1"] = Field(
        "limits", description="For those three channels: limits, ocpp1.6, ocpp2.0.1 or ocpp2.1."
    )
    unit: Literal["W", "A"] = Field(ChargerRules.unit, description="W in all, or A on each phase.")
    phases: int | None = Field(
        None, ge=1, le=3, description="By default 3 for a vehicle above 7.4 kW, and otherwise 1."
    )
    volts: float = Field(
        ChargerRules.volts, ge=100, le=1000, description="Between a phase and neutral."
    )
    min_amps: float = Field(
        ChargerRules.min_amps,
        ge=0,
        le=32,
        description="The least current that a car charges with; 0 for DC.",
    )
    max_pauses: int = Field(
        ChargerRules.max_pauses,
        ge=0,
        description="After this many in a session, a car is slowed and not paused.",
    )
    max_periods: int = Field(
        12, ge=1, description="The most periods in a profile, where the charger does not tell."
    )
    meter_minutes: float = Field(
        ChargerRules.meter_minutes,
        gt=0,
        le=1440,
        description="The longest that an open session's energy goes unreported.",
    )
    listen: str = Field("127.0.0.1", min_length=1, description="The receiver's address.")
    port: int = Field(8470, ge=1, le=65535, description="The receiver's port.")
    receiver_token: Token | None = Field(
        None, description='The bearer token with which your own systems say "charge now".'
    )

    @property
    def channels(self) -> list[str]:
        in_use = {"outbox": self.outbox, "command": self.command, "webhook": self.webhook_url}
        return [name for name, setting in in_use.items() if setting]


class OcpiSettings(SettingsTable):
    """The OCPI 2.2.1 link to the chargers' back end. Without versions_url there is none."""

    versions_url: SecretUrl | None = Field(None, description="The back end's versions endpoint.")
    token: Token | None = Field(
        None, description="The token that it gave you: to register with, or to use as it is."
    )
    receiver_token: Token | None = Field(
        None, description="The token that you gave it: to register with, or to use as it is."
    )
    encode_token: bool = Field(True, description="false: send tokens as they are, not in base64.")
    public_url: HttpUrl | None = Field(
        None, description="Where it reaches the receiver; by default chargers.listen and port."
    )
    country_code: str = Field("NL", pattern="^[A-Za-z]{2}$", description="Yours, as a party.")
    party_id: str = Field("EVA", pattern="^[A-Za-z0-9]{3}$", description="Your three characters.")
    sends_limits: bool = Field(True, description="false: only pull sessions.")
    pull_seconds: float = Field(30, ge=0.1, le=43_200, description="How often to pull sessions.")
    history_days: int = Field(56, ge=1, le=3650, description="How far back the first pull goes.")
    stale_minutes: float = Field(
        30, gt=0, le=1440, description="With no pull or push for this long, cars charge at once."
    )

    @model_validator(mode="after")
    def _pulls_before_it_is_stale(self) -> Self:
        if self.pull_seconds >= 60 * self.stale_minutes:
            raise ValueError("make stale_minutes longer than pull_seconds")
        return self

    @property
    def steers(self) -> bool:
        return self.versions_url is not None and self.sends_limits
