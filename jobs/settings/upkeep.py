"""Settings of backups, and of how long files are kept."""

from datetime import time
from pathlib import Path

from pydantic import Field

from jobs.settings.operations import MarketTime
from jobs.settings.section import SettingsTable


class UpkeepSettings(SettingsTable):
    """The daemon's backups, and how long it keeps files. By default it deletes none."""

    backup_folder: Path | None = Field(
        None, description="Back the database up here every day; by default never."
    )
    backup_at: MarketTime = Field(time(14), description="When, in market time.")
    keep_backups: int = Field(7, ge=1, description="How many of those backups to keep.")
    keep_report_days: int | None = Field(
        None, ge=1, le=36500, description="Delete the daily reports on older days."
    )
    keep_inbox_days: int | None = Field(
        None, ge=1, le=36500, description="Delete older files from the inbox's done and failed."
    )
    keep_outbox_days: int | None = Field(
        None, ge=60, le=36500, description="Delete the order files and receipts of older days."
    )
    receipts_folder: Path | None = Field(
        None, description="What was handed over, for after a restore; by default beside the outbox."
    )

    def receipts_beside(self, outbox: Path) -> Path:
        return self.receipts_folder or outbox.parent / f"{outbox.name}-receipts"
