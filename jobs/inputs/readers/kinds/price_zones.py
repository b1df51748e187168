"""The bidding zone that a column's title or a cell names."""

import re
import unicodedata
from functools import lru_cache

from aggregator.zones import ZONES, Zone
from jobs.inputs.readers.text.names import squashed

# In English and German, as SMARD heads its columns. A zone's number follows its country.
_NAMES = {
    "AT": "austria osterreich",
    "BE": "belgium belgien",
    "CH": "switzerland schweiz",
    "CZ": "czechia czechrepublic tschechien",
    "DE_LU": "germany deutschland germanyluxembourg deutschlandluxemburg de ger 50hz amp tbw ttg",
    "DE_AT_LU": "germanyaustrialuxembourg deutschlandosterreichluxemburg",
    "DK": "denmark danemark",
    "ES": "spain spanien",
    "FI": "finland finnland",
    "FR": "france frankreich",
    "HU": "hungary ungarn",
    "NL": "netherlands niederlande",
    "NO": "norway norwegen",
    "PL": "poland polen",
    "PT": "portugal",
    "SE": "sweden schweden",
    "SI": "slovenia slowenien",
    # And as ENTSO-E and Nord Pool spell them.
    "IT_NORD": "northernitaly italiennord itnorth",
    "IT_CNOR": "itcentrenorth",
    "IT_CSUD": "itcentresouth",
    "IT_SUD": "itsouth",
    "IT_CALA": "itcalabria",
    "IT_SICI": "itsicily",
    "IT_SARD": "itsardinia",
    "NO_1": "oslo",
    "NO_2": "krsand",
    "NO_3": "trheim",
    "NO_4": "tromsø",
    "NO_5": "bergen",
    "RO": "tel",
}
_WORD = re.compile(r"[^\W_]+")
_LONGEST_NAME_WORDS = 4
_LONGEST_CODE = 3


def _names_of(zone: Zone) -> list[str]:
    numbered = [name + zone.name[3:] for name in _NAMES.get(zone.country, "").split()]
    return [zone.name, zone.eic, *_NAMES.get(zone.name, "").split(), *numbered]


_BY_NAME = {squashed(name): zone for zone in ZONES.values() for name in _names_of(zone)}


def zone_called(name: str) -> Zone | None:
    """The zone that the whole text is, such as "BZN|DE-LU" or "DK2"."""
    return _BY_NAME.get(squashed(name.rpartition("|")[2]))


@lru_cache(maxsize=4096)
def without_zone(title: str) -> tuple[str, Zone | None]:
    """The title with its zone's name taken out, and that zone."""
    title = unicodedata.normalize("NFC", title[:200])
    words = list(_WORD.finditer(title))
    for length in range(_LONGEST_NAME_WORDS, 0, -1):
        for first, last in zip(words, words[length - 1 :], strict=False):
            name = title[first.start() : last.end()]
            # The "de" of "Prix de gros" is a word, and that of "price_de" is not.
            is_word = len(name) <= _LONGEST_CODE and " " in title and not name.isupper()
            if not is_word and (zone := _BY_NAME.get(squashed(name))):
                return f"{title[: first.start()]} {title[last.end() :]}", zone
    return title, None
