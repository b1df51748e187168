"""Taking erased vehicles out of the files that the product wrote or archived."""

import io
import os
import re
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from aggregator.errors import InputError
from jobs.common.files import write_atomically
from jobs.inputs.erasure.mentions import Mentions
from jobs.inputs.readers.formats.archives import SourceFile, is_zip, unpack

_PICTURE = re.compile(r"explain-[\d-]{10}-[a-z]+-(.*)\.png")
_UTF16 = (b"\xff\xfe", b"\xfe\xff")


@dataclass
class FileErasure:
    """The files that were rewritten or deleted, and why each of the others has to be seen to."""

    erased: list[Path] = field(default_factory=list)
    left: dict[Path, str] = field(default_factory=dict)


def erase_from_files(paths: list[Path], mentions: Mentions) -> FileErasure:
    done = FileErasure()
    for path in paths:
        try:
            _erase_from(path, mentions, done)
        except OSError as error:
            done.left[path] = f"it cannot be read or rewritten: {error.strerror}"
        except (InputError, zipfile.BadZipFile):
            done.left[path] = "it cannot be unpacked and searched"
    return done


def _erase_from(path: Path, mentions: Mentions, done: FileErasure) -> None:
    if path.suffix == ".png":
        named = _PICTURE.fullmatch(path.name)
        if named and named[1] in {
            re.sub(r"[^\w-]", "_", one, flags=re.A)[:60] for one in mentions.ids
        }:
            path.unlink()
            done.erased.append(path)
        return
    status, content = path.stat(), path.read_bytes()
    members = [member.content for member in unpack(SourceFile(path.name, content))]
    if members == [content] and not is_zip(content):
        text, encoding = _decoded(content)
        if (rest := mentions.without(text, _form(path, text))) != text and not path.is_symlink():
            write_atomically(path, rest.encode(encoding, "surrogateescape"))
            # Files are cleared by their age, and the daemon's user has to keep its rights.
            os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
            path.chmod(status.st_mode)
            with suppress(PermissionError):
                os.chown(path, status.st_uid, status.st_gid)
            done.erased.append(path)
            members = [path.read_bytes()]
    texts = [_decoded(part)[0] for member in members for part in _parts(member)]
    if any(map(mentions.occur_in, texts)):
        done.left[path] = "it names the vehicle in a form that cannot be rewritten"
    elif any(mentions.may_occur_in(text) and not _has_id_column(text) for text in texts):
        done.left[path] = "it may name the vehicle, whose id looks like any figure"


def _decoded(content: bytes) -> tuple[str, str]:
    """The text, and an encoding that gives its bytes back."""
    with suppress(UnicodeError):
        encoding = "utf-16" if content.startswith(_UTF16) else "utf-8"
        return content.decode(encoding), encoding
    return content.decode("cp1252", "surrogateescape"), "cp1252"


def _form(path: Path, text: str) -> str:
    if path.suffix in (".html", ".xml") or path.name.endswith(".error.txt"):
        return "txt" if path.suffix == ".txt" else "html"
    return "json" if text.lstrip("\ufeff \r\n\t").startswith(("[", "{")) else "csv"


def _parts(content: bytes) -> list[bytes]:
    """A workbook's text lies in the members of a zip."""
    if not is_zip(content):
        return [content]
    with zipfile.ZipFile(io.BytesIO(content)) as workbook:
        return [workbook.read(name) for name in workbook.namelist()]


def _has_id_column(text: str) -> bool:
    return "vehicle_id" in text.partition("\n")[0].strip().split(",")
