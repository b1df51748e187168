"""The folders in which the inbox keeps the files that it has taken."""

from pathlib import Path

from jobs.settings import Settings

DONE, FAILED = "done", "failed"


def archive_folders(settings: Settings) -> list[Path]:
    return [settings.inbox.folder / name for name in (DONE, FAILED)]
