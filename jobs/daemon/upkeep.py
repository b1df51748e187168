"""The duties that look after stored data: recovery after a restore, backups, and old files."""

import re
import shutil
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from pathlib import Path

from aggregator.calendar import market_day
from aggregator.errors import AggregatorError
from db.upkeep.backup import back_up, backup_name
from db.upkeep.health import check_health
from jobs.bidding.receipts import receipts_folder
from jobs.bidding.recovery import forgotten, recover_bids
from jobs.common.phrases import count
from jobs.daemon.bookkeeping import done_since
from jobs.daemon.duty import Duty

# Only files that the daemon named are deleted, and their names say how old they are.
_BACKUP = re.compile(r"daily-\d{8}T\d{6}Z\.(db|dump)")
_REPORT = re.compile(r"report-(\d{4}-\d\d-\d\d)(?!-to-)[-.]")
_TAKEN_FILE = re.compile(r"(\d{8})T\d{6}-\d+-")
_ORDER = re.compile(r"(\d{4}-\d\d-\d\d)-r\d+-")


class Recover(Duty):
    """It comes before bidding, which would otherwise bid a day again or take it for missed."""

    name = "recover"
    pause_after_failure = timedelta(minutes=1)

    def is_due(self, now: datetime) -> bool:
        return bool(forgotten(self.installation, now))

    def run(self, now: datetime) -> str:
        return f"Recovered the bids of {count(len(recover_bids(self.installation, now)), 'day')}."


class _Daily(Duty):
    def is_undone(self, now: datetime) -> bool:
        with self.database.reading() as session:
            return not done_since(session, self.job, self.settings.upkeep.backup_at, now)


class Backup(_Daily):
    """Old backups go only once a new one of a sound database is whole."""

    name = "backup"
    pause_after_failure = timedelta(hours=1)
    stuck_after = timedelta(hours=12)

    def is_due(self, now: datetime) -> bool:
        return self.settings.upkeep.backup_folder is not None and self.is_undone(now)

    def run(self, now: datetime) -> str:
        folder = self.settings.upkeep.backup_folder
        assert folder
        folder.mkdir(parents=True, exist_ok=True)
        for cut_short in folder.glob(".daily-*.partial*"):
            cut_short.unlink()
        earlier = sorted(file for file in folder.iterdir() if _BACKUP.fullmatch(file.name))
        self._check_room(folder, self.database.file or next(reversed(earlier), None))
        check_health(self.database)
        target = folder / backup_name(self.database, "daily", now)
        back_up(self.database, target)
        for file in earlier[::-1][self.settings.upkeep.keep_backups - 1 :]:
            file.unlink()
        return f"Backed the database up to {target}."

    def _check_room(self, folder: Path, as_large: Path | None) -> None:
        """A backup that fills the disk would keep the next bid from being stored."""
        needed_mb = as_large.stat().st_size / 1e6 if as_large else 0
        free_mb = shutil.disk_usage(folder).free / 1e6
        if free_mb - needed_mb < self.settings.alerts.min_free_mb:
            raise AggregatorError(
                f"{folder} has {free_mb:,.0f} MB free, and a backup of {needed_mb:,.0f} MB would "
                "leave less than alerts.min_free_mb. Make room, or lower that setting."
            )


class Clear(_Daily):
    name = "clear"

    def is_due(self, now: datetime) -> bool:
        is_wanted = any(keep_days for _, _, keep_days in self._shelves())
        return is_wanted and self.is_undone(now)

    def run(self, now: datetime) -> str:
        old = [
            file
            for folder, pattern, keep_days in self._shelves()
            if keep_days
            for file in _dated_before(folder, pattern, market_day(now) - timedelta(keep_days))
        ]
        for file in old:
            file.unlink(missing_ok=True)
        return f"Deleted {count(len(old), 'old file')}."

    def _shelves(self) -> list[tuple[Path, re.Pattern[str], int | None]]:
        settings, upkeep = self.settings, self.settings.upkeep
        return [
            (settings.daemon.reports_folder, _REPORT, upkeep.keep_report_days),
            (settings.inbox.folder / "done", _TAKEN_FILE, upkeep.keep_inbox_days),
            (settings.inbox.folder / "failed", _TAKEN_FILE, upkeep.keep_inbox_days),
            (settings.handover.outbox, _ORDER, upkeep.keep_outbox_days),
            (receipts_folder(settings), _ORDER, upkeep.keep_outbox_days),
        ]


def _dated_before(folder: Path, pattern: re.Pattern[str], day: date) -> Iterator[Path]:
    for file in folder.glob("*"):
        dated = pattern.match(file.name)
        if dated and dated[1].replace("-", "") < f"{day:%Y%m%d}" and file.is_file():
            yield file
