"""Settings of the checks that a live bid passes before it leaves."""

from pydantic import Field

from jobs.settings.section import SettingsTable


class GuardSettings(SettingsTable):
    """What a live bid is held against before it leaves."""

    hold: bool = Field(
        False, description="Send the last sound position until a doubted bid is approved."
    )
    tolerance: float = Field(
        1.5, gt=1, description="Doubt a bid that is beyond the usual range by this factor."
    )
    max_buy_kw: float | None = Field(None, ge=0, description="Never buy more in any period.")
    max_sell_kw: float | None = Field(None, ge=0, description="Never sell more in any period.")
    max_buy_kwh: float | None = Field(None, ge=0, description="Never buy more in a day.")
    max_sell_kwh: float | None = Field(None, ge=0, description="Never sell more in a day.")
    max_days_ahead: int = Field(
        4, ge=1, description="A bid that is made further ahead waits until the day before."
    )
