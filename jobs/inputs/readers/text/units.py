"""The units that a header or a cell may name."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Unit:
    """A value in this unit, times `factor`, is in the first unit of the same quantity below."""

    name: str
    quantity: str
    factor: float


KWH = Unit("kWh", "energy", 1)
WH = Unit("Wh", "energy", 1e-3)
KW = Unit("kW", "power", 1)
EUR_PER_MWH = Unit("EUR/MWh", "price", 1)
EUR_PER_KWH = Unit("EUR/kWh", "price", 1e3)
SHARE = Unit("1", "share", 1)
COUNT = Unit("1", "count", 1)
MINUTES = Unit("min", "duration", 1)

_UNITS = (
    *(KWH, WH, Unit("MWh", "energy", 1e3), Unit("MJ", "energy", 1 / 3.6)),
    *(KW, Unit("W", "power", 1e-3), Unit("MW", "power", 1e3)),
    *(EUR_PER_MWH, EUR_PER_KWH, Unit("ct/kWh", "price", 10)),
    Unit("%", "share", 0.01),
    Unit("kWh/100km", "consumption", 1),
    MINUTES,
)
_BY_NAME = {unit.name.lower(): unit for unit in _UNITS}
_CURRENCIES = "bgn|chf|czk|dkk|gbp|hrk|huf|nok|pln|ron|sek|uah|usd|kr|øre|öre|zł|kč"
_FOREIGN = re.compile(rf"(?<![a-z])({_CURRENCIES})(?![a-z])|[£$]")
_JOINED_CODE = re.compile(r"(?<=[a-z])(?=[A-Z]{3})")  # As in "SpotPriceDKK".
# In a header, "min" is a minimum.
_NAMES = "|".join(sorted(map(re.escape, _BY_NAME.keys() - {"min"}), key=len, reverse=True))
_CENTS = re.compile(r"(?<![a-z])(euro?[ _]?)?(cents?|ct|snt|c)([ _]?euro?)?([ _/]|per)+kwh")
# Programs that turn names into snake case make k_wh of kWh.
_SPLIT_PREFIX = re.compile(r"(?<=[km])(?<![a-z].)[ _](?=wh?(?![a-z]))")
_PER_ENERGY = re.compile(r"([^\W\d_]+)[\W_]*(?:/|per)[\W_]*[km]wh")
# A unit stands apart, as in "Energy (kWh)", but kWh and Wh may be joined on, as in "kwhTotal".
_NAMED = re.compile(rf"(?<![a-z])(?:{_NAMES})(?![a-z])|%|[km]wh|wh$")


def named_unit(text: str) -> Unit | None:
    """The last unit that a header names."""
    found = _NAMED.findall(_spelled_plainly(text))
    return _BY_NAME[found[-1]] if found else None


def exact_unit(text: str) -> Unit | None:
    """The unit that the whole text is."""
    return _BY_NAME.get(_spelled_plainly(text).strip("()[] "))


def without_units(text: str) -> str:
    return _NAMED.sub(" ", _spelled_plainly(text))


def foreign_currency(text: str) -> str | None:
    found = _FOREIGN.search(_JOINED_CODE.sub(" ", text).lower())
    return found[0].upper() if found else None


def word_per_energy(text: str) -> str | None:
    """What stands before "per kWh": the "price" of "Price/kWh", and the "p" of "Price (p/kWh)"."""
    found = _PER_ENERGY.search(text.lower())
    return found[1] if found else None


def _spelled_plainly(text: str) -> str:
    """Lower case, with "€ per MWh", "eur_mwh" and their like as "eur/mwh"."""
    text = _SPLIT_PREFIX.sub("", text.lower().replace("€", "eur").replace("100 km", "100km"))
    text = re.sub(r"(?<![/a-z])([km]w)h/h(?![a-z])", r"\1", text)
    text = _CENTS.sub("ct/kwh", text)
    return re.sub(r"euro?(?:[ _/]|per)*([km]wh)e?", r"eur/\1", text)
