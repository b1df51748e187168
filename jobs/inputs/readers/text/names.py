"""Spelling column names so that those that mean the same are equal."""

import re
import unicodedata
from functools import lru_cache

from jobs.inputs.readers.text.units import foreign_currency, without_units

_BRACKETED = re.compile(r"\(.*?\)|\[.*?\]")
_CLOCK_OR_EUR = re.compile(r"(?<![a-z])(utc|gmt|ces?t|ees?t|wes?t|local|eur)(?![a-z])|^utc|utc$")
# Where the words of "UTCTransactionStart" meet. kWh and MWh are one word each.
_SEAM = re.compile(r"(?<=[a-z])(?!(?<=k)W)(?=[A-Z])|(?<=[A-Z])(?!(?<=[KM])Wh)(?=[A-Z][a-z])")
_LONGEST_NAME = 200
_LONGEST_PHRASE = 3


def unnamed(position: int) -> str:
    """What a column with no name is called."""
    return f"#{position + 1}"


def unglued(name: str) -> str:
    """With spaces between its words: "UTCStart" as "UTC Start"."""
    return _SEAM.sub(" ", unicodedata.normalize("NFKC", name))


@lru_cache(maxsize=4096)
def squashed(name: str) -> str:
    """Only the letters and digits, in lower case and without accents: "Zähler-Nr." as zahlernr."""
    return "".join(
        filter(str.isalnum, unicodedata.normalize("NFKD", name[:_LONGEST_NAME]).casefold())
    )


@lru_cache(maxsize=4096)
def spaced(name: str) -> str:
    """In lower case and without accents, with its words apart and its signs kept."""
    letters = unicodedata.normalize("NFKD", unglued(name).replace("_", " ")).casefold()
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=4096)
def bare_name(name: str) -> str:
    """Squashed and without its unit or clock: "Start (UTC)" as start. A unit alone stays."""
    return "".join(_words(_bare(name))) or squashed(name)


@lru_cache(maxsize=4096)
def phrases(name: str) -> frozenset[str]:
    """Its words, alone and joined to their neighbours: "Plug in at" has plug, plugin and so on."""
    words = _words(unglued(name[:_LONGEST_NAME]))
    spans = ((at, at + 1 + more) for at in range(len(words)) for more in range(_LONGEST_PHRASE))
    return frozenset("".join(words[start:stop]) for start, stop in spans)


@lru_cache(maxsize=4096)
def cores(name: str, padding: str) -> frozenset[str]:
    """What is left of the bare name as words of `padding` are taken off either end."""
    words, spare = _words(_bare(name)), set(padding.split())
    starts = [at for at in range(len(words)) if spare.issuperset(words[:at])]
    stops = [at + 1 for at in range(len(words)) if spare.issuperset(words[at + 1 :])]
    left = {"".join(words[start:stop]) for start in starts for stop in stops}
    # In "STATIONNAME" nothing shows where the words meet.
    if len(words) == 1:
        left |= {words[0].removeprefix(word).removesuffix(word) for word in spare}
    return frozenset(left)


def _bare(name: str) -> str:
    bare = without_units(_BRACKETED.sub(" ", unglued(name[:_LONGEST_NAME]).lower()))
    if currency := foreign_currency(bare):
        bare = bare.replace(currency.lower(), " ").replace("_per_", " ")
    return _CLOCK_OR_EUR.sub(" ", bare)


def _words(text: str) -> list[str]:
    return [squashed(word) for word in re.findall(r"[^\W_]+", text)]
