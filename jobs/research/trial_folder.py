"""A folder for generated data, apart from any real installation."""

from pathlib import Path
from typing import Any

from db.upkeep.schema import open_database
from jobs.common.files import write_atomically
from jobs.settings import Settings
from jobs.settings.describing import commented_toml
from jobs.settings.loading import anchor_settings


def set_up(folder: Path, **chosen: Any) -> Settings:
    """Unlike `init`, this ignores the environment, which may name a real database or token."""
    chosen = {"zone": "NL", **chosen}
    write_atomically(folder / "aggregator.toml", commented_toml(chosen).encode())
    settings = anchor_settings(Settings(**chosen), folder)
    open_database(settings.database_url.get_secret_value(), create=True, zone=settings.zone).close()
    return settings
