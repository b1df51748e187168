"""What every job is handed."""

import logging
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from aggregator.calendar import Calendar
from db.access.database import Database
from db.upkeep.schema import open_database
from jobs.common.logs import set_up_logging
from jobs.settings import Settings, load_settings
from jobs.settings.keys import variable_name
from jobs.settings.loading import conceal_secrets
from jobs.settings.tariff_doubts import doubted_sites

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Installation:
    """One fleet in one zone: its settings and its open database."""

    settings: Settings
    database: Database

    @property
    def calendar(self) -> Calendar:
        return self.settings.calendar


def open_installation(
    config: Path | str = "aggregator.toml",
) -> AbstractContextManager[Installation]:
    return _with_doubts_told(load_settings(Path(config)))


@contextmanager
def _with_doubts_told(settings: Settings) -> Iterator[Installation]:
    with installation_of(settings) as installation:
        if any(tariff.sites for tariff in settings.tariffs):
            with installation.database.reading() as session:
                for doubt in doubted_sites(session, settings):
                    logger.warning("%s", doubt)
        yield installation


@contextmanager
def installation_of(settings: Settings) -> Iterator[Installation]:
    url = settings.database_url.get_secret_value()
    # Whoever points a run at another database through the environment may well mean a new one.
    is_redirected = bool(os.environ.get(variable_name(("database_url",))))
    database = open_database(url, create=is_redirected, zone=settings.zone)
    try:
        yield Installation(settings, database)
    finally:
        database.close()


def reopened_in_child(settings: Settings) -> AbstractContextManager[Installation]:
    """Open the installation in a child process, with its logging and redaction set up."""
    conceal_secrets(settings)
    if not logging.getLogger().handlers:
        set_up_logging()
    return installation_of(settings)
