"""Settings of the dispatcher."""

from pydantic import Field

from aggregator.model.terms import Assumption, Policy
from jobs.settings.section import SettingsTable


class DispatchSettings(SettingsTable):
    """How the chargers are steered, live and in the replay that settles each day."""

    steering: bool = Field(
        Policy.steering,
        description="false: chargers are not steered, and every car charges at once.",
    )
    assume: Assumption = Field(
        Policy.assume, description="What a replay takes every driver to have stated at plug-in."
    )
    left_behind_eur_per_kwh: float = Field(
        Policy.left_behind_eur_per_kwh,
        ge=0.05,
        le=5,
        description="The penalty for a kWh left behind, at usual prices. Higher is safer.",
    )
    first_limit_minutes: float = Field(
        Policy.first_limit_minutes,
        ge=0,
        le=15,
        description="For this long after plug-in a car charges at once, live and in the replay.",
    )
    live_meters: bool = Field(
        Policy.live_meters,
        description="true: a replay knows each building's load, as live meters would report it.",
    )
    taper_minutes: float = Field(
        Policy.taper_minutes,
        ge=0,
        le=240,
        description="A need is met this much early, since a nearly full battery charges slowly.",
    )
