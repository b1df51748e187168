"""Which columns of a header hold prices, and of which market and zone.

A title counts only if every word of it is known. One that merely contains "price" may be a
retail, a reserve or an intraday price.
"""

import re
from collections.abc import Sequence
from functools import lru_cache

from aggregator.zones import ZONES, Zone
from jobs.inputs.readers.kinds.price_zones import without_zone
from jobs.inputs.readers.text.contents import Content, content_at
from jobs.inputs.readers.text.names import bare_name, phrases, squashed, unnamed
from jobs.inputs.readers.text.units import foreign_currency, named_unit

AUCTION, IMBALANCE = "eur_per_mwh", "imbalance_eur_per_mwh"
LONG, SHORT = "long_eur_per_mwh", "short_eur_per_mwh"
# Whole names, best first.
AUCTION_NAMES = (
    "eurpermwh eurmwh eurperkwh eurkwh ctkwh dayaheadprice dayahead spotprice price preis prijs "
    "prix precio prezzo pris"
)

_PRICE = "prices?|preise?|prijs|prix|precio|prezzo|pris|hinta|cena"
_AUCTION = f"{_PRICE}|dayahead|spot|entryperarea"
_PLAIN = (
    "euro?|ct|per|[km]wh|in|el|electricity|strom|markets?|markt|wholesale|grosshandels|borsen|epex|"
    "exaa|da|au[ck]tion|clearing|sca|mba|ipa|"
    "(original|calculated)resolutions?|(original|berechnete)auflosung(en)?"
)
_IMBALANCE = "imbalance|onbalans|ubalance|ausgleichsenergie|rebap"
_LONG = "long|surplus|pos(itive)?|ue?berdeckt|feed(intosystem)?|invoeden"
_SHORT = "short(age)?|neg(ative)?|unterdeckt|consume|takefromsystem|afnemen"
_KNOWN = re.compile(f"({_AUCTION}|{_PLAIN}|{_IMBALANCE}|{_LONG}|{_SHORT})*")
_EPOCH_MILLISECONDS = re.compile(r"\d{13}")


@lru_cache(maxsize=4096)
def held_by(title: str) -> str | None:
    """Our name for the prices under that title, in whichever zone and currency."""
    rest, zone = without_zone(title)
    name, whole, unit = bare_name(rest), squashed(rest), named_unit(title)
    is_priced = re.search(f"{_AUCTION}|rebap", name) or (unit and unit.quantity == "price")
    if not _KNOWN.fullmatch(name) or "intraday" in whole or (unit and not is_priced):
        return None
    is_imbalance = re.search(_IMBALANCE, whole)
    if is_imbalance and not is_priced:
        return None  # A volume.
    for side, words, sign in ((LONG, _LONG, "+"), (SHORT, _SHORT, "-")):
        if re.search(words, name) or (is_imbalance and title.startswith(sign)):
            return side
    if is_imbalance:
        return IMBALANCE
    # Nord Pool may head its prices with no more than a zone's code, or in Norway a town.
    return AUCTION if is_priced or (zone and (title.isupper() or zone.country == "NO")) else None


def is_exaa(title: str) -> bool:
    return "exaa" in phrases(title)


def accepted_zones(zone: Zone, early: bool) -> list[Zone]:
    """The zones whose prices an installation takes, best first."""
    exaa = ["AT", "DE_LU"] if zone.name == "AT" else ["DE_LU", "AT"]
    return [*(ZONES[name] for name in exaa if early), zone]


def choose_prices(
    cells: Sequence[str], below: Sequence[Sequence[str]], zone: Zone, early: bool = False
) -> dict[str, int]:
    """For each kind of price, the zone's own column in euros, or else the nearest to it."""
    if (
        [*cells] == [unnamed(0), unnamed(1)]
        and below
        and _EPOCH_MILLISECONDS.fullmatch(below[0][0])
    ):
        return {AUCTION: 1}  # SMARD's JSON.
    zones, names = [*accepted_zones(zone, early), None], AUCTION_NAMES.split()

    def rank(at: int) -> tuple[int, ...]:
        rest, named = without_zone(cells[at])
        name = bare_name(rest)
        return (
            named not in zones,
            is_exaa(rest) != early,
            bool(foreign_currency(rest)),
            zones.index(named) if named in zones else 0,
            not named_unit(rest),
            names.index(name) if name in names else len(names),
        )

    priced = [at for at, cell in enumerate(cells) if held_by(cell)]
    numeric = [at for at in priced if content_at(below, at) & (Content.NUMBER | Content.EMPTY)]
    chosen: dict[str, int] = {}
    for at in sorted(numeric, key=rank):
        chosen.setdefault(str(held_by(cells[at])), at)
    if not {LONG, SHORT} <= chosen.keys():
        chosen = {name: at for name, at in chosen.items() if name not in (LONG, SHORT)}
    if cells[:1] == [unnamed(0)] and content_at(below, 0) == Content.DATE:
        chosen["start_date"] = 0
    return chosen


def advise(missing: list[str]) -> str:
    """The flags for each market, so that no imbalance price is named as an auction's."""
    if AUCTION not in missing:
        return ""
    times = " Name the times with --column start=NAME." if "start" in missing else ""
    return (
        f"For an auction's prices give --column {AUCTION}=NAME. For imbalance prices give --column "
        f"{IMBALANCE}=NAME, or --column {LONG}=NAME --column {SHORT}=NAME.{times}"
    )
