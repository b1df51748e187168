"""What every table of the configuration file has in common."""

from pydantic import BaseModel, ConfigDict

from aggregator.moved import keep_old_names


class SettingsTable(BaseModel):
    """A table of settings. Each field needs a description, which the reference page shows."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True
    )


keep_old_names(__name__)
