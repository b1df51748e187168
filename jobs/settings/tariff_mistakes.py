"""Why a tariff is refused: the key, which of the tariffs and entries has it, and the remedy."""

from difflib import get_close_matches

from pydantic_core import ErrorDetails

from jobs.settings.keys import all_keys
from jobs.settings.tariffs import ENTRIES

_REMEDIES = {
    "missing": "Add this key",
    "float_parsing": "Write a number with a decimal point and no unit or quotes, such as 0.05",
    "date_from_datetime_parsing": "Write a day such as 2027-01-01",
    "date_from_datetime_inexact": "Write a day such as 2027-01-01",
    "string_type": "Put it in quotes",
    "tuple_type": "Write a list, such as [[25, 80], [50, 120]]",
}


def tariff_mistake(details: ErrorDetails) -> str:
    key = ".".join(part for part in details["loc"] if isinstance(part, str))
    numbers = [part + 1 for part in details["loc"] if isinstance(part, int)]
    places = [f"{what} {n}" for what, n in zip(("tariff", "entry", "step"), numbers, strict=False)]
    named = f"{key} ({', '.join(places)})" if places else key
    if details["type"] == "extra_forbidden":
        return f"{named} is not a setting. {_meant(key)}"
    if details["type"] == "model_type":
        return f"{named}: Write each as a table, under [[{key}]]."
    remedy = _REMEDIES.get(details["type"], details["msg"].removeprefix("Value error, "))
    return f"{named}: {remedy}."


def _meant(key: str) -> str:
    table, _, word = key.rpartition(".")
    known = list(ENTRIES[table].model_fields)
    if nearly := get_close_matches(word, known, 1, cutoff=0.9):
        return f"Did you mean {nearly[0]}?"
    if homes := [f"[[{name}]]" for name, entry in ENTRIES.items() if word in entry.model_fields]:
        return f"Move {word} under {' or '.join(homes)}."
    if word in {each.path[0] for each in all_keys()}:
        return f"Move {word} above the first [table]."
    close = get_close_matches(word, known, 1)
    return f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(known)}."
