"""The inbox: files dropped into it are imported, and then moved to `done` or `failed`."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy.exc import OperationalError

from aggregator.errors import AggregatorError
from db.inbox import record_unmoved, unmoved_files
from db.locks import job_lock
from jobs.common.failures import describe
from jobs.installation import Installation

if TYPE_CHECKING:
    from jobs.inputs.imports import ImportResult

logger = logging.getLogger(__name__)

_DONE, _FAILED = "done", "failed"
_MAPPING = "mapping.toml"
_UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".crdownload")
_NAME_CHARACTERS = 50


@dataclass(frozen=True)
class InboxResult:
    """`file` is its name within the inbox. An archive has a result for each member."""

    file: str
    error: str | None = None
    results: "list[ImportResult]" = field(default_factory=list)


@dataclass(frozen=True, order=True)
class _Version:
    """A file as it is at one moment. The oldest sorts first."""

    changed_ns: int
    name: str
    size: int
    path: Path

    def __str__(self) -> str:
        return f"{self.name} ({self.size} bytes, changed at {self.changed_ns} ns)"


def waiting_files(installation: Installation) -> list[Path]:
    """The files in the inbox and in its folders, oldest first, so that corrections come last."""
    return [version.path for version in _waiting(installation)]


def import_inbox(installation: Installation, now: datetime) -> list[InboxResult]:
    """Import each waiting file by itself. One that fails holds up no other."""
    if not _waiting(installation):
        return []
    with job_lock(installation.database, "inbox"):
        versions = _waiting(installation)
        time.sleep(installation.settings.inbox.quiet_seconds)
        return [_take(installation, now, one) for one in versions if _is_current(one)]


def _waiting(installation: Installation) -> list[_Version]:
    inbox = installation.settings.inbox.folder
    if not inbox.is_dir():
        return []
    folders = [path for path in _offered(inbox) if path.is_dir()]
    versions = sorted(one for folder in (inbox, *folders) for one in _files_in(folder, inbox))
    if not versions:
        return []
    with installation.database.reading() as session:
        taken = unmoved_files(session)
    return [version for version in versions if str(version) not in taken]


def _offered(folder: Path) -> list[Path]:
    return [
        path
        for path in folder.iterdir()
        if (name := path.name.lower()) not in (_MAPPING, _DONE, _FAILED)
        and not name.startswith((".", "~$"))
        and not name.endswith(_UNFINISHED)
    ]


def _files_in(folder: Path, inbox: Path) -> Iterator[_Version]:
    try:
        for path in _offered(folder):
            with suppress(FileNotFoundError):  # Its writer has renamed it just now.
                if path.is_file():
                    yield _version(path, inbox)
    except OSError as error:
        _warn_once(f"A folder of the inbox is passed over. {describe(error)}")


@cache
def _warn_once(message: str) -> None:
    """The daemon looks into the inbox on every tick."""
    logger.warning("%s", message)


def _version(path: Path, inbox: Path) -> _Version:
    name = str(path.relative_to(inbox)).encode(errors="replace").decode()
    status = path.stat()
    return _Version(status.st_mtime_ns, name, status.st_size, path)


def _is_current(version: _Version) -> bool:
    try:
        status = version.path.stat()
    except FileNotFoundError:
        return False
    return (status.st_mtime_ns, status.st_size) == (version.changed_ns, version.size)


def _take(installation: Installation, now: datetime, version: _Version) -> InboxResult:
    result = _import(installation, now, version)
    # A file that grew while it was read stays, and is taken again.
    if not _is_current(version):
        return result
    try:
        _put_away(version.path, installation.settings.inbox.folder, now, result.error)
    except OSError as error:
        # Taken again, it would undo the corrections of the files that came after it.
        with installation.database.writing() as session:
            record_unmoved(session, now, str(version))
        problem = f"It could not be put away, so remove it yourself. {describe(error)}"
        logger.error("The inbox file %s stays. %s", version.name, problem)
        return replace(result, error=f"{result.error or 'It was imported.'} {problem}")
    return result


def _import(installation: Installation, now: datetime, version: _Version) -> InboxResult:
    # The daemon looks into the inbox often, and should not load the readers to do so.
    from jobs.inputs.imports import import_files
    from jobs.inputs.readers.options import combine_options

    mapping = version.path.with_name(_MAPPING)
    try:
        options = combine_options(mapping if mapping.exists() else None)
        results = import_files(installation, now, [version.path], options)
    except (OperationalError, OSError):
        raise  # The database or the disk is at fault, so the file stays for the next time.
    except Exception as error:
        trace = None if isinstance(error, AggregatorError) else error
        logger.error("The inbox file %s failed. %s", version.name, describe(error), exc_info=trace)
        return InboxResult(version.name, describe(error))
    for result in results:
        logger.info("%s", result.describe())
    return InboxResult(version.name, results=results)


def _put_away(path: Path, inbox: Path, now: datetime, error: str | None) -> None:
    """Never over another file, since a feed may use the same name every day."""
    folder = inbox / (_FAILED if error else _DONE)
    folder.mkdir(exist_ok=True)
    name = path.name[-_NAME_CHARACTERS:]
    targets = (folder / f"{now:%Y%m%dT%H%M%S}-{number}-{name}" for number in count(1))
    moved = path.rename(next(target for target in targets if not target.exists()))
    if error:
        moved.with_name(f"{moved.name}.error.txt").write_text(error + "\n", encoding="utf-8")
