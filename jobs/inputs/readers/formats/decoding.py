"""From bytes to text."""

import codecs
import re
from dataclasses import dataclass

from aggregator.errors import InputError
from aggregator.zones import Zone

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_PAGES = {
    "cp1250": ("CZ", "HR", "HU", "PL", "RO", "SI", "SK"),
    "cp1251": ("BG",),
    "cp1253": ("GR",),
    "cp1257": ("EE", "LT", "LV"),
}
_OTHER_ALPHABETS = ("cp1251", "cp1253")
_SAMPLE_BYTES = 4096
_CODE_FENCE = re.compile(r"^```\w*", re.MULTILINE)
_BINARY = re.compile("[\x01-\x08\x0e-\x19]")


@dataclass(frozen=True)
class Text:
    """`is_guess` says that the file did not tell its encoding, so its accents may be wrong."""

    text: str
    encoding: str
    is_guess: bool = False

    @property
    def guessed_encoding(self) -> str | None:
        return self.encoding if self.is_guess else None


def decode(content: bytes, encoding: str | None, zone: Zone) -> Text:
    """By the file's own mark, else as told, else as UTF-8, else as Windows does in that zone."""
    stated = _marked_encoding(content) or encoding
    name = stated if stated and not content.startswith(codecs.BOM_UTF8) else "utf-8"
    is_guess = False
    try:
        text = content.decode(name)
    except UnicodeError:
        if stated:
            raise InputError(
                f"It is not valid {name}. Save it again as UTF-8, or correct --encoding."
            ) from None
        pages = (page for page, countries in _WINDOWS_PAGES.items() if zone.country in countries)
        name, is_guess = next(pages, "cp1252"), True
        text = content.removeprefix(codecs.BOM_UTF8).decode(name, errors="replace")
    if len(_BINARY.findall(text[:_SAMPLE_BYTES])) > 2 or text.startswith("%PDF"):
        raise InputError("It is not text. Save it as CSV, XLSX or JSON.")
    # Files that were joined have a byte-order mark in the middle too.
    text = text.replace("\ufeff", "").replace("\0", "")
    if text.startswith("```"):
        text = _CODE_FENCE.sub("", text)
    return Text(text, name, is_guess)


def looks_misread(name: str, encoding: str) -> bool:
    """Whether a name shows the signs of having been decoded with the wrong code page."""
    if not all(character.isascii() or character.isalpha() for character in name):
        return True
    for word in re.findall(r"[^\W\d_]+", name):
        foreign = sum(not letter.isascii() for letter in word)
        odd_case = not (word.islower() or word.isupper() or word.istitle())
        if encoding in _OTHER_ALPHABETS:
            odd_letters = foreign < len(word)
        else:
            odd_letters = foreign > 2 and 2 * foreign > len(word)
        if foreign and (odd_case or odd_letters):
            return True
    return False


def _marked_encoding(content: bytes) -> str | None:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    # UTF-16 without a mark shows in the zero byte beside each Latin letter.
    sample = content[:_SAMPLE_BYTES]
    for name, zeros, letters in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if sample[zeros::2].count(0) > len(sample) / 3 > 10 * sample[letters::2].count(0):
            return name
    return None
