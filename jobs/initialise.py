"""Setting an installation up."""

import os
from pathlib import Path
from typing import Any

from aggregator.errors import InputError
from db.upkeep.schema import open_database
from jobs.settings import Settings, load_settings
from jobs.settings.describing import commented_toml
from jobs.settings.loading import complete_settings, validate_settings


def initialise(
    config: Path,
    zone: str,
    timezone: str | None = None,
    period_minutes: int | None = None,
    **settings: Any,
) -> Settings:
    """Write the configuration and create the database and the inbox. What exists is kept.

    `settings` are further keys, with a dictionary for a table: `orders={"lot_kw": 100}`.
    """
    given = {"zone": zone, "timezone": timezone, "period_minutes": period_minutes, **settings}
    chosen = {name: value for name, value in given.items() if value is not None}
    asked = validate_settings(chosen, config)
    chosen["zone"] = asked.zone
    if config.exists():
        in_force = load_settings(config)
        _refuse_changes(config, asked, in_force)
        _prepare(in_force)
        return in_force
    config.parent.mkdir(parents=True, exist_ok=True)
    in_force = complete_settings(chosen, config)
    _prepare(in_force)
    # Only its owner may read it, since a token is likely to end up there.
    with open(config, "x", encoding="utf-8", opener=lambda p, flags: os.open(p, flags, 0o600)) as f:
        f.write(commented_toml(chosen))
    return in_force


def _refuse_changes(config: Path, asked: Settings, in_force: Settings) -> None:
    for name in ("zone", "timezone", "period_minutes", "method"):
        if name in asked.model_fields_set and getattr(asked, name) != getattr(in_force, name):
            raise InputError(
                f"{config} already exists, with another {name}, and is never overwritten. "
                "Edit it, or start in an empty folder."
            )


def _prepare(settings: Settings) -> None:
    url = settings.database_url.get_secret_value()
    open_database(url, create=True, zone=settings.zone).close()
    settings.inbox.folder.mkdir(parents=True, exist_ok=True)
