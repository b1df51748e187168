"""Opening files, and the zip and gzip archives that they may come in."""

import gzip
import io
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from aggregator.errors import InputError
from aggregator.moved import keep_old_names
from jobs.inputs.readers import limits

_GZIP = b"\x1f\x8b"
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_UNBOUNDED_METHODS = (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
# zipfile raises RuntimeError for a password, and its subclass for an unknown compression.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


@dataclass(frozen=True)
class SourceFile:
    """A file, or one member of an archive."""

    name: str
    content: bytes


def open_file(path: Path) -> SourceFile:
    try:
        limits.check_limit(path.stat().st_size, limits.FILE_BYTES, "bytes")
        with path.open("rb") as file:
            content = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from None
    limits.check_limit(len(content), limits.FILE_BYTES, "bytes")
    return SourceFile(str(path).encode(errors="replace").decode(), content)


def is_zip(content: bytes) -> bool:
    return content.startswith(_ZIP)


def unpack(source: SourceFile) -> list[SourceFile]:
    """The files in an archive. Anything else, a workbook included, stands for itself."""
    try:
        if source.content.startswith(_GZIP):
            members = [SourceFile(source.name, _inflate(source.content))]
        elif is_zip(source.content):
            members = _unzip(source)
        else:
            return [source]
    except _DAMAGE:
        raise InputError("The archive is damaged or has a password. Pack it again.") from None
    if not members:
        raise InputError("The archive is empty.")
    if any(_is_archive(member.content) for member in members):
        raise InputError("It holds an archive within an archive. Unpack it first.")
    return members


def _is_archive(content: bytes) -> bool:
    if not is_zip(content):
        return content.startswith(_GZIP)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return not _is_workbook(archive)
    except _DAMAGE:
        return True


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return "[Content_Types].xml" in archive.namelist()


def check_unpacked_size(archive: zipfile.ZipFile) -> None:
    """zipfile yields no more than a member declares, so the declared sizes can be trusted."""
    members = archive.infolist()
    limits.check_limit(len(members), limits.ARCHIVE_MEMBERS, "files in one archive")
    unpacked = sum(member.file_size for member in members)
    limits.check_limit(unpacked, limits.UNPACKED_BYTES, "bytes when unpacked")
    if any(member.compress_type in _UNBOUNDED_METHODS for member in members):
        raise InputError("The archive is packed with bzip2 or LZMA. Unpack it first.")


def _unzip(source: SourceFile) -> list[SourceFile]:
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        check_unpacked_size(archive)
        if _is_workbook(archive):
            return [source]
        if "META-INF/manifest.xml" in archive.namelist():
            raise InputError("It is an OpenDocument file. Save it as XLSX or CSV.")
        members = []
        for member in sorted(archive.infolist(), key=lambda member: member.filename):
            if not member.is_dir() and not PurePosixPath(member.filename).name.startswith("."):
                with archive.open(member) as file:
                    content = file.read(member.file_size)
                members.append(SourceFile(f"{source.name}:{member.filename}", content))
        return members


def _inflate(content: bytes) -> bytes:
    with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
        inflated = file.read(limits.UNPACKED_BYTES + 1)
    limits.check_limit(len(inflated), limits.UNPACKED_BYTES, "bytes when unpacked")
    return inflated


keep_old_names(__name__)
