"""Settings of the dispatcher."""

from typing import Literal

from pydantic import Field

from jobs.settings.section import Section


class DispatchSettings(Section):
    """How the chargers are steered, live and in the replay that settles each day."""

    steering: bool = Field(
        True, description="false: chargers are not steered, and every car charges at once."
    )
    assume: Literal["nothing", "departure", "departure_and_need"] = Field(
        "nothing", description="What a replay takes every driver to have stated at plug-in."
    )
