"""Importing the inbox in a child process, which a file may kill."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from time import monotonic

from jobs.common.logs import set_up_logging
from jobs.inputs.inbox import InboxResult, Version, set_aside, take_each
from jobs.installation import Installation, reopened_in_child
from jobs.monitoring.alerts import raise_alert
from jobs.monitoring.findings import AlertKind, Finding
from jobs.settings import Settings
from jobs.workers.supervisor import supervise

# The first crash may be another program's doing, such as one that took all the memory.
_CRASHES = 2
_LISTED_FILES = 20


@dataclass(frozen=True)
class _Progress:
    """What the child has done, and the file that it has been at since a `monotonic` time."""

    imported: int = 0
    refusals: tuple[str, ...] = ()
    losses: tuple[str, ...] = ()
    file: Version | None = None
    since: float = 0

    def after(self, taken: InboxResult) -> "_Progress":
        if taken.error:
            return replace(
                self, file=None, refusals=(*self.refusals, f"{taken.file}: {taken.error}")
            )
        losses = (*self.losses, *(result.loss for result in taken.results if result.loss))
        return replace(self, file=None, imported=self.imported + 1, losses=losses)


def import_supervised(
    installation: Installation, now: datetime, limit: timedelta, *, is_hurried: bool
) -> str:
    """Import the inbox within `limit`, alert on what went wrong, and say what was done.

    A file is set aside once it has crashed its import twice, or has used most of the time up. If
    the limit `is_hurried` by a bid, running out of it is no fault of the file's.
    """
    deadline = monotonic() + limit.total_seconds()
    progress, seconds = _Progress(), limit.total_seconds()
    crashes: Counter[Version] = Counter()
    try:
        while seconds > 0:
            report = supervise(_import, installation.settings, now, progress, seconds=seconds)
            progress, seconds = report.result or progress, deadline - monotonic()
            if report.error is None:
                break
            file, progress = progress.file, replace(progress, file=None)
            is_slow = not is_hurried and 2 * (monotonic() - progress.since) > limit.total_seconds()
            if file is None or (seconds <= 0 and not is_slow):
                raise report.error
            crashes[file] += 1
            if seconds <= 0 or crashes[file] == _CRASHES:
                progress = progress.after(set_aside(installation, now, file, str(report.error)))
    finally:
        _alert(installation, now, progress)
    files = progress.imported + len(progress.refusals)
    return f"Imported {progress.imported} of {files} files from the inbox."


def _import(settings: Settings, now: datetime, progress: _Progress) -> Iterator[_Progress]:
    set_up_logging(timestamps=True)
    with reopened_in_child(settings) as installation:
        try:
            for step in take_each(installation, now):
                if isinstance(step, Version):
                    yield replace(progress, file=step, since=monotonic())
                else:
                    yield (progress := progress.after(step))
        except Exception:
            yield progress  # The database or the disk is at fault, and no file is to blame.
            raise


def _alert(installation: Installation, now: datetime, progress: _Progress) -> None:
    refused, lossy = len(progress.refusals), len(progress.losses)
    for problem, headline, reasons in (
        (
            AlertKind.FILE_REFUSED,
            f"The inbox refused {refused} of {refused + progress.imported} files",
            progress.refusals,
        ),
        (AlertKind.ROWS_LOST, f"The inbox lost much of {lossy} file(s)", progress.losses),
    ):
        if reasons:
            advice = "\n".join(reasons[:_LISTED_FILES])
            # A feed that breaks sends a bad file every few minutes, so this is told once a day.
            finding = Finding(problem, f"{now:%F}", headline, advice, must_act=False)
            raise_alert(installation, now, finding)
