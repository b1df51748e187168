"""The `erase` job."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from email import message_from_bytes
from pathlib import Path

from sqlmodel import Session

from aggregator.errors import InputError
from db.fleet import erasure
from db.fleet.erased import are_erased, forget_erased, remember_erased
from db.fleet.vehicles import other_spellings
from jobs.inputs.erasure.files import erase_from_files
from jobs.inputs.erasure.mentions import Mentions
from jobs.inputs.inbox_archive import archive_folders
from jobs.installation import Installation
from jobs.mail.messages import POLICY

_BACKUP = "a backup; delete it, or erase again after restoring it"
_BEYOND_REACH = (
    "mail that was sent, and what went to the command, the webhook or the chargers",
    "exports, reports and backups that were saved elsewhere, and the system's log",
    "your back end, which must stop writing the vehicle into the tables if it does",
)


@dataclass(frozen=True)
class Erasure:
    """Counts of rows by table, the files that were changed, and what is left to the operator."""

    erased_rows: dict[str, int]
    erased_files: list[Path]
    not_reached: list[str]


def erase(installation: Installation, vehicle_ids: Sequence[str]) -> Erasure:
    """Delete all that is kept about the vehicles, and keep them out of later imports.

    It can be repeated, to reach files that could not be rewritten the first time.
    """
    ids = list(dict.fromkeys(vehicle_ids))
    rows: Counter[str] = Counter()
    with installation.database.writing() as session:
        spared = other_spellings(session, ids)
        for vehicle_id, is_again in zip(ids, are_erased(session, ids), strict=True):
            counts = _erase_rows(session, vehicle_id, spared) if vehicle_id.strip() else {}
            if not (is_again or any(counts.values())):
                raise InputError(f"Nothing is stored about {vehicle_id!r}. Nothing was erased.")
            rows.update(counts)
            remember_erased(session, vehicle_id)
        mentions = Mentions(ids, spared)
        rows.update(erasure.rewrite_prose(session, mentions.without))
        rows.update(erasure.rewrite_mail(session, lambda mail: _mail_without(mail, mentions)))
    erasure.scrub(installation.database)
    files = erase_from_files(_written_files(installation), mentions)
    left = files.left | dict.fromkeys(_backups(installation), _BACKUP)
    not_reached = [*(f"{path}: {reason}" for path, reason in left.items()), *_BEYOND_REACH]
    if installation.database.file is None:
        not_reached.append("PostgreSQL's dead rows until it vacuums, its log and its replicas")
    return Erasure(dict(rows), files.erased, not_reached)


def readmit(installation: Installation, vehicle_ids: Sequence[str]) -> None:
    """Let erased vehicles be imported again. What was deleted stays deleted."""
    with installation.database.writing() as session:
        for vehicle_id in dict.fromkeys(vehicle_ids):
            if not forget_erased(session, vehicle_id):
                raise InputError(f"{vehicle_id!r} is not kept out. Nothing was changed.")


def _erase_rows(session: Session, vehicle_id: str, spared: set[str]) -> dict[str, int]:
    counts = erasure.erase_vehicle(session, vehicle_id)
    mentions = Mentions([vehicle_id], spared)
    counts["rejected_rows"] += erasure.erase_rejects(session, mentions.are_in_row)
    return counts


def _mail_without(content: bytes, mentions: Mentions) -> bytes:
    """The message is still sent, since it may be an alert."""
    message = message_from_bytes(content, policy=POLICY)
    is_changed = mentions.occur_in(subject := str(message["Subject"]))
    if is_changed:
        message.replace_header("Subject", mentions.without(subject))
    for part in message.walk():
        if part.get_content_maintype() == "text":
            text, form = part.get_content(), part.get_content_subtype()
            if (rest := mentions.without(text, form)) != text:
                part.set_content(rest, subtype=form, filename=part.get_filename())
                is_changed = True
    return message.as_bytes() if is_changed else content


def _written_files(installation: Installation) -> list[Path]:
    settings = installation.settings
    outbox = settings.handover.outbox
    folders = (
        *(settings.daemon.reports_folder, outbox, settings.upkeep.receipts_beside(outbox)),
        *(settings.chargers.outbox, *archive_folders(settings)),
    )
    paths = {path for folder in folders if folder for path in folder.rglob("*")}
    # A folder may be set to the installation's own, where other files lie too.
    own = installation.database.file, *_backups(installation)
    return sorted(
        path
        for path in paths
        if path.is_file() and not any(file and str(path).startswith(str(file)) for file in own)
    )


def _backups(installation: Installation) -> list[Path]:
    """Those that the daemon makes, and those made before each migration."""
    file, folder = installation.database.file, installation.settings.upkeep.backup_folder
    before_migrations = file.parent.glob(f"{file.name}.*.backup") if file else []
    return sorted({*before_migrations, *(folder.glob("*") if folder else [])})
