"""Settings of where prices and logs come from."""

from pathlib import Path

from pydantic import Field, PositiveFloat, SecretStr, field_validator

from jobs.settings.section import SettingsTable


class EntsoeSettings(SettingsTable):
    """ENTSO-E's Transparency Platform."""

    url: str = Field(
        "https://web-api.tp.entsoe.eu/api", pattern=r"^https?://", description="The API's address."
    )
    token: SecretStr | None = Field(None, description="Your security token for ENTSO-E.")
    control_area: str | None = Field(
        None,
        pattern=r"^[0-9A-Z-]{16}$",
        description="The EIC code to ask imbalance prices for first, before the usual ones.",
    )
    exchange_rates: dict[str, PositiveFloat] = Field(
        {}, description="What one euro costs, such as {PLN = 4.25}, for prices in other money."
    )
    early_prices: bool = Field(
        True, description="Fetch EXAA's 10:15 prices, which the forecast uses where they help."
    )
    timeout_seconds: float = Field(
        30, gt=0, le=3600, description="The longest wait for one whole answer."
    )
    attempts: int = Field(5, ge=1, le=10, description="How often to ask during an outage.")
    backoff_seconds: float = Field(
        0.5, ge=0, description="The wait before the second attempt; it doubles each time."
    )
    days_per_request: int = Field(
        20, ge=1, le=365, description="Longer ranges are split; imbalance prices at nine days."
    )

    @field_validator("exchange_rates")
    @classmethod
    def _by_currency_code(cls, rates: dict[str, float]) -> dict[str, float]:
        if not all(len(code) == 3 and code.isalpha() for code in rates):
            raise ValueError("name each currency by its code, such as PLN or CZK")
        return {code.upper(): rate for code, rate in rates.items()}


class InboxSettings(SettingsTable):
    """A folder that the daemon imports from."""

    folder: Path = Field(
        Path("inbox"), description="Files put here are imported, then moved to done or failed."
    )
    quiet_seconds: float = Field(
        1, ge=0, le=60, description="A file that changes within this time is still being written."
    )
