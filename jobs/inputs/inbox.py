"""The inbox: files dropped into it are imported, and then moved to `done` or `failed`."""

import logging
import os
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
from db.access.locks import job_lock
from db.fleet.vehicles import other_spellings
from db.operations.inbox import record_unmoved, unmoved_files
from jobs.common.failures import describe
from jobs.inputs.inbox_archive import DONE, FAILED
from jobs.inputs.inbox_archive import archive_folders as archive_folders
from jobs.installation import Installation

if TYPE_CHECKING:
    from jobs.inputs.imports import ImportResult

logger = logging.getLogger(__name__)

_MAPPING = "mapping.toml"
_UNFINISHED = (".part", ".partial", ".filepart", ".tmp", ".crdownload")
# With the time before it and the note's ending after it, a name has to fit in 255 bytes.
_NAME_BYTES = 200


@dataclass(frozen=True)
class InboxResult:
    """`file` is its name within the inbox. An archive has a result for each member."""

    file: str
    error: str | None = None
    results: "list[ImportResult]" = field(default_factory=list)


@dataclass(frozen=True, order=True)
class Version:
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
    return [step for step in take_each(installation, now) if isinstance(step, InboxResult)]


def take_each(installation: Installation, now: datetime) -> Iterator[Version | InboxResult]:
    """As `import_inbox`, but it yields each file before its import, and the result after it."""
    if not _waiting(installation):
        return
    with job_lock(installation.database, "inbox"):
        versions = _waiting(installation)
        time.sleep(installation.settings.inbox.quiet_seconds)
        for version in filter(_is_current, versions):
            yield version
            erased_ids: set[str] = set()
            result = _import(installation, now, version, erased_ids)
            yield _finish(installation, now, version, result, erased_ids)


def set_aside(installation: Installation, now: datetime, file: Version, cause: str) -> InboxResult:
    """Move a file that kills its import out of the others' way."""
    error = f"Its import did not end. {cause} Split it, or import it by hand."
    logger.error("The inbox file %s is set aside. %s", file.name, error)
    return _finish(installation, now, file, InboxResult(file.name, error), set())


def _waiting(installation: Installation) -> list[Version]:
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
        if (name := path.name.lower()) not in (_MAPPING, DONE, FAILED)
        and not name.startswith((".", "~$"))
        and not name.endswith(_UNFINISHED)
    ]


def _files_in(folder: Path, inbox: Path) -> Iterator[Version]:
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


def _version(path: Path, inbox: Path) -> Version:
    name = str(path.relative_to(inbox)).encode(errors="replace").decode()
    status = path.stat()
    return Version(status.st_mtime_ns, name, status.st_size, path)


def _is_current(version: Version) -> bool:
    try:
        status = version.path.stat()
    except FileNotFoundError:
        return False
    return (status.st_mtime_ns, status.st_size) == (version.changed_ns, version.size)


def _finish(
    installation: Installation,
    now: datetime,
    version: Version,
    result: InboxResult,
    erased_ids: set[str],
) -> InboxResult:
    # A file that grew while it was read stays, and is taken again.
    if not _is_current(version):
        return result
    try:
        moved = _put_away(version.path, installation.settings.inbox.folder, now, result.error)
    except OSError as error:
        # Taken again, it would undo the corrections of the files that came after it.
        with installation.database.writing() as session:
            record_unmoved(session, now, str(version))
        problem = f"It could not be put away, so remove it yourself. {describe(error)}"
        logger.error("The inbox file %s stays. %s", version.name, problem)
        return replace(result, error=f"{result.error or 'It was imported.'} {problem}")
    if erased_ids:
        _erase_from(installation, moved, erased_ids)
    return result


def _erase_from(installation: Installation, archived: Path, erased_ids: set[str]) -> None:
    """Or every export that still has an erased driver would bring them back into the archive."""
    from jobs.inputs.erasure.files import erase_from_files
    from jobs.inputs.erasure.mentions import Mentions

    with installation.database.reading() as session:
        mentions = Mentions(erased_ids, other_spellings(session, erased_ids))
    for path, reason in erase_from_files([archived], mentions).left.items():
        logger.warning("Remove %s, which holds an erased vehicle: %s.", path, reason)


def _import(
    installation: Installation, now: datetime, version: Version, erased_ids: set[str]
) -> InboxResult:
    # The daemon looks into the inbox often, and should not load the readers to do so.
    from jobs.inputs.imports import import_files
    from jobs.inputs.readers.options import combine_options

    mapping = version.path.with_name(_MAPPING)
    try:
        options = combine_options(mapping if mapping.exists() else None)
        results = import_files(
            installation, now, [version.path], options, on_erased=erased_ids.update
        )
    except (OperationalError, OSError):
        raise  # The database or the disk is at fault, so the file stays for the next time.
    except Exception as error:
        trace = None if isinstance(error, AggregatorError) else error
        logger.error("The inbox file %s failed. %s", version.name, describe(error), exc_info=trace)
        return InboxResult(version.name, describe(error))
    for result in results:
        if result.loss:
            logger.warning("%s", result.loss)
        logger.info("%s", result.describe())
    return InboxResult(version.name, results=results)


def _put_away(path: Path, inbox: Path, now: datetime, error: str | None) -> Path:
    """Never over another file, since a feed may use the same name every day."""
    folder = inbox / (FAILED if error else DONE)
    folder.mkdir(exist_ok=True)
    name = os.fsencode(path.name)[-_NAME_BYTES:].decode(errors="ignore")
    targets = (folder / f"{now:%Y%m%dT%H%M%S}-{number}-{name}" for number in count(1))
    moved = path.rename(next(target for target in targets if not target.exists()))
    if error:
        moved.with_name(f"{moved.name}.error.txt").write_text(error + "\n", encoding="utf-8")
    return moved
