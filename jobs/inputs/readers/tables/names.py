"""Spelling column names so that those that mean the same are equal."""

import re
import unicodedata
from functools import lru_cache

from jobs.inputs.readers.tables.units import foreign_currency, without_units

_BRACKETED = re.compile(r"\(.*?\)|\[.*?\]")
_CLOCK_OR_EUR = re.compile(r"(?<![a-z])(utc|gmt|ces?t|ees?t|wes?t|local|eur)(?![a-z])|utc$")
_LONGEST_NAME = 200


@lru_cache(maxsize=4096)
def squashed(name: str) -> str:
    """Only the letters and digits, in lower case and without accents: "Zähler-Nr." as zahlernr."""
    return "".join(
        filter(str.isalnum, unicodedata.normalize("NFKD", name[:_LONGEST_NAME]).casefold())
    )


@lru_cache(maxsize=4096)
def bare_name(name: str) -> str:
    """Squashed and without its unit or clock: "Start (UTC)" as start. A unit alone stays."""
    name = unicodedata.normalize("NFKC", name[:_LONGEST_NAME]).lower()
    bare = without_units(_BRACKETED.sub(" ", name))
    if currency := foreign_currency(bare):
        bare = bare.replace(currency.lower(), " ").replace("_per_", " ")
    return squashed(_CLOCK_OR_EUR.sub(" ", bare)) or squashed(name)
