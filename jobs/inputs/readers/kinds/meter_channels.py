"""The channels of a meter's download, and what their names say about them.

A channel is one series of figures: a column, or those of its rows that have the same labels.
"""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from aggregator.arrays import Bools, Ints
from jobs.inputs.readers.tables.series import Heading, Series, group_numbers
from jobs.inputs.readers.text.contents import Content
from jobs.inputs.readers.text.names import spaced
from jobs.inputs.readers.text.units import Unit, exact_unit, named_unit
from jobs.inputs.readers.times.spans import REGISTER

DRAWN, FED_IN = 1, -1
# These match `spaced` names. 1.8.0, 2.9.0 and the like are OBIS codes.
_FED_IN = re.compile(
    r"fe?ed.?in|export(?!ier)|inje[ck]|einspeis|eingespeist|ruck(lief|speis)|uberschuss|erzeug|"
    r"terug|produ(ction|ced|ktion|ctie|cc|zione|ksjon|cao|kcj)|generat|tuotanto|toot|toodang|"
    r"odda[nw]|dodav|vyrob|immess|immiss|vertid|exced|surplus|return|inmat|to grid|antud|"
    r"^as [km]?wh|(?<!\w)([ap]-(?!\w)|-[ap]\b)|(?<![\d.])2\.2?[589]\.\d"
)
_DRAWN = re.compile(
    r"consum|consomm|verbrauch|bez[uo]g|verbruik|afname|offtake|import|for?bru[kg]|kulutus|usage|"
    r"tarbi|pob[or]|zuzyc|odber|spotreb|prejet|preli?ev|soutir|\blevering|uttag|from grid|voetud|"
    r"^ae [km]?wh|(?<!\w)([ap]\+|\+[ap]\b)|(?<![\d.])1\.2?[589]\.\d"
)
_NOT_ACTIVE = re.compile(
    r"reac?ti[vef]|reattiv|blind|induc?[kt]|capaciti|kapaziti|jalov|biern|loisteho|\b[km]?va(rh?)?\b|"
    r"(?<!\w)([qr][-+iv1-4]+|\+r[ic]?)(?!\w)|\bm ?3\b|\bgas\b"
)
_OTHER_MATTER = re.compile(
    r"\b(max|min|limit)|spitze|contract|souscrit|dogovor|forecast|prognos|cost|kost|pri[cjs]|preis|"
    r"\beur\b|co2|temp|voltage|spannung|status|qualit|\b(id|nr|no|ean|code)\b|nummer|number|"
    r"anschluss|aansluit|capacity|raccord|contrat|bilans|saldo|autocons|"
    r"peak (power|demand|load)|piek ?verm"
)
_ENERGY = re.compile(
    r"energ|volum|menge|mængde|value|wert|val[eo]u?r|waarde|quantit|maara|load|last"
)
_POWER = re.compile(r"power|leistung|puissance|vermogen|poten[cz]|\bmoc|effekt|teho|vykon")
PHASE = re.compile(r"\b(p?l ?[123]|(phase|fase|ph) ?[123abcrst])\b")
_UNIT_TITLE = re.compile("unit|einheit|eenheid|enhe[dt]|unid|yksik|jednost|uhik")
_DIRECTION_TITLE = re.compile(r"dire[ck]|richt[iu]ng|\bsens\b|flow|suunta|kierunek|r[ei]k?tning")
_AFTER_NUMBER = re.compile(r"[-+\d., ]*")
_RATING = re.compile(r"\d ?[km]?w|\bw\b(?![\])]|$)", re.I)
_IDENTIFIER = re.compile(r"\d{7,}|0\d+")
_MOST_LABELS = 24
_RANKS = ("energy", "power", "words for energy", "words for power")


@dataclass(frozen=True, eq=False)
class MeterChannel:
    """`direction` is 0 where nothing tells it. The lower its `rank`, the surer it is energy."""

    name: str
    at: int
    rows: Bools
    direction: int
    unit: Unit | None
    rank: tuple[int, bool]

    def flag(self, flag: str) -> str:
        """That flag with its name, ready to be pasted into a shell."""
        return f"{flag} {shlex.quote(self.name)}"


def label_columns(series: Series, others: set[int], key: list[int]) -> list[int]:
    """The columns that say what a row's figure is, or tell apart rows with the same `key`."""
    few = [
        at
        for at, values in enumerate(series.distinct)
        if at not in others and 0 < len(values) <= _MOST_LABELS
    ]
    texts = series.holding(Content.TEXT)
    labels = [at for at in few if _tells(series, at) and (at in texts or _is_obis(series, at))]
    frame = pd.DataFrame(dict(enumerate(series.columns)))[series.is_dated]
    for at in few:
        if at in labels or (at not in texts and _rank(series.title(at)) < len(_RANKS)):
            continue
        repeats = frame.duplicated([*key, *labels]).sum()
        if 3 * repeats >= len(frame) and frame.duplicated([*key, *labels, at]).sum() < repeats / 4:
            labels.append(at)
    return labels


def find_channels(
    series: Series, places: list[int], labels: list[int]
) -> tuple[list[MeterChannel], Ints]:
    """The channels of these columns, and for each row a number that its labels and header share."""
    kinds = [(*one.titles, _direction_above(one)) for one in series.headings]
    part = np.array([kinds.index(kind) for kind in kinds])[series.part]
    group = group_numbers(part, *(series.columns[at] for at in labels))
    channels = []
    for code in pd.unique(group[series.is_dated]):
        rows = series.is_dated & (group == code)
        row = int(rows.argmax())
        cells = {at: series.columns[at][row] for at in labels}
        words = [f"{series.title(at)} {c}" if c.isdigit() else c for at, c in cells.items() if c]
        channels += [_channel(series, at, rows, series.headings[part[row]], words) for at in places]
    return channels, group


def may_be_energy(series: Series, channel: MeterChannel) -> bool:
    """Whether nothing rules it out: no word, no other unit, and no values like an id's."""
    words, unit = spaced(channel.name), named_unit(channel.name)
    title = spaced(series.title(channel.at))
    values = series.distinct[channel.at]
    is_code = len(values) == 1 and values[0].isdigit() and values != ["0"] and not channel.unit
    is_id = channel.rank[0] > 1 and (
        all(map(_IDENTIFIER.fullmatch, values)) or (is_code and channel.direction == FED_IN)
    )
    is_other = _NOT_ACTIVE.search(words) or (unit and not _is_ours(unit))
    is_other = is_other or REGISTER.search(title)
    # The name of a place or a meter may have any word in it.
    return not (is_id or is_other or _OTHER_MATTER.search(title.rpartition(" - ")[2]))


def is_unnamed_figure(series: Series, channel: MeterChannel) -> bool:
    """Whether its name says nothing, but it varies as no code or month does."""
    values = series.distinct[channel.at]
    varies = len(values) > 31 or (len(values) > 1 and not all(map(str.isdigit, values)))
    return channel.rank[0] == len(_RANKS) and varies


def _channel(
    series: Series, at: int, rows: Bools, heading: Heading, labels: list[str]
) -> MeterChannel:
    title, around = heading.titles[at], heading.around[at]
    is_twin = [*heading.titles].count(title) > 1
    name = ", ".join([f"{title} #{at + 1}" if is_twin else title, *labels])
    labels = sorted(labels, key=lambda label: not _FED_IN.search(spaced(label)))
    directions = (direction_of(text) for text in (*labels, title, " ".join(around)))
    figure = next(filter(None, series.columns[at][rows]), "")
    suffix = exact_unit(_AFTER_NUMBER.sub("", figure, count=1))
    units = suffix, *map(named_unit, (*labels, title)), _unit_among(around)
    unit = next(filter(_is_ours, (*units, _unit_among(heading.preamble))), None)
    direction = next(filter(None, directions), 0) or _direction_above(heading)
    rank = min(_rank(title), _rank(suffix.name if suffix else title))
    return MeterChannel(
        name, at, rows, direction, unit, (rank, not unit or unit.quantity != "energy")
    )


def _rank(title: str) -> int:
    """Its place in `_RANKS`, or one more for a title that says nothing."""
    unit, words = named_unit(title), spaced(title)
    if unit and _is_ours(unit):
        return _RANKS.index(unit.quantity)
    return 3 if _POWER.search(words) else 2 if _ENERGY.search(words) or direction_of(title) else 4


def direction_of(text: str) -> int:
    """`DRAWN`, `FED_IN`, or 0 for a name that tells neither, or both as "Import/Export" does."""
    words = spaced(text)
    if _FED_IN.search(words):
        return 0 if "import" in words else FED_IN
    return DRAWN if _DRAWN.search(words) else 0


def _direction_above(heading: Heading) -> int:
    """Only a short cell counts, and there "export" is the file's and not the energy's."""
    short = [cell for cell in heading.preamble if len(cell.split()) <= 2]
    found = {direction_of(cell) for cell in short if "port" not in cell.lower()} - {0}
    return found.pop() if len(found) == 1 else 0


def _is_ours(unit: Unit | None) -> bool:
    return bool(unit and unit.quantity in ("energy", "power"))


def _unit_among(cells: Sequence[str]) -> Unit | None:
    """The one unit that these cells name, unless it is that of a figure such as "9 kW"."""
    plain = (one for one in cells if not (_RATING.search(one) or _OTHER_MATTER.search(spaced(one))))
    found = set(filter(_is_ours, map(named_unit, plain)))
    return found.pop() if len(found) == 1 else None


def _tells(series: Series, at: int) -> bool:
    """Whether a column of words names directions or units. W may also be a status."""
    values, words = series.distinct[at], spaced(" | ".join(series.distinct[at]))
    has_units = all(_is_ours(named_unit(one)) for one in values if len(one) > 1)
    is_sure = values != ["W"] and len(max(values, key=len)) > 1
    has_units &= is_sure or bool(_UNIT_TITLE.search(spaced(series.title(at))))
    has_directions = len(values) > 1 and bool(_DIRECTION_TITLE.search(spaced(series.title(at))))
    return bool(has_units or has_directions or _FED_IN.search(words) or _NOT_ACTIVE.search(words))


def _is_obis(series: Series, at: int) -> bool:
    return all(re.search(r"\d\.\d+\.\d", value) for value in series.distinct[at])
