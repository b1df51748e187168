"""The charging systems whose exports are known, and what those exports do not say."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from jobs.inputs.readers.tables.header import Header
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.contents import Content, content_at
from jobs.inputs.readers.text.names import squashed

_UTC = ZoneInfo("UTC")
_EVCC_COLUMNS = {"plug_in": 0, "plug_out": 1, "charger": 2, "vehicle_id": 4}
_EVCC_COLUMNS |= {"meter_start": 6, "meter_stop": 7, "energy_kwh": 8}
_KILOMETRES = re.compile("km|kilom|км|χλμ", re.I)
_GO_DURATION = re.compile(r"(\d+h)?(\d+m)?[\d.]+s")
_CHARGEPOINT = "stationname portnumber starttimezone"


@dataclass(frozen=True)
class _System:
    """Its header has every name of one of `signatures`. `clock` is for times with no offset."""

    name: str
    signatures: tuple[str, ...]
    clock: ZoneInfo | None = _UTC
    clock_is_a_setting: bool = False
    note: str | None = None


_EVCC = _System(
    "evcc",
    (
        "created finished chargingpoint",
        "created finished loadpoint",
        "startzeit endzeit ladepunkt kennung",
    ),
    clock=None,
    note="evcc records when charging first starts and last stops, not when the vehicle is plugged "
    "in, so this log understates availability.",
)
_SYSTEMS = (
    _System("OCPI", ("ocpirecord",)),
    _System("SteVe", ("transactionpk idtag", "ocppidtag starttimestamp"), clock_is_a_setting=True),
    _EVCC,
    _System("ChargePoint", (_CHARGEPOINT,), clock=None),
    _System("ElaadNL", ("utctransactionstart startcard",)),
    _System("ACN-Data", ("connectiontime kwhdelivered",)),
    _System("Easee", ("carconnected kilowatthours",)),
    _System(
        "Zaptec",
        (
            "chargerid startdatetime commitenddatetime",
            "chargerid startdatetime deviceid",
            "chargerid startdatetime voided",
        ),
    ),
)


def system_columns(header: Sequence[str], below: Sequence[Sequence[str]]) -> dict[str, int]:
    """The positions of those columns that a known system's names would not lead to."""
    names = [squashed(cell) for cell in header]
    if set(names).issuperset(_CHARGEPOINT.split()):
        # Its EVSE ID is empty for many stations.
        return {"charger": names.index("stationname")}
    return evcc_columns(header, below)


def evcc_columns(header: Sequence[str], below: Sequence[Sequence[str]] = ()) -> dict[str, int]:
    """evcc translates its header, units and all, but keeps its order.

    It is known by two times that come first, and further on by kilometres and three columns in
    one unit, or by a duration in Go's spelling.
    """
    units = [cell.partition("(")[2] for cell in header[:9]]
    if len(units) < 9 or any(units[:5]) or not units[8]:
        return {}
    has_units = _KILOMETRES.search(header[5]) and len(set(units[6:])) == 1
    if not has_units and not any(_GO_DURATION.fullmatch(row[9]) for row in below if row[9:]):
        return {}
    times = [at for at in range(5) if content_at(below, at) == Content.STAMP]
    return _EVCC_COLUMNS if times in ([0], [0, 1]) or not below else {}


def is_evcc(table: Table) -> bool:
    return _system_of(table.header) is _EVCC


def recognise_system(table: Table) -> ZoneInfo | None:
    """Tell the user which system wrote the file, and give the clock that it prescribes."""
    system = _system_of(table.header)
    if system is None:
        return None
    table.name_source(system.name)
    if system.note:
        table.notes.append(system.note)
    return None if system.clock_is_a_setting and table.options.timezone else system.clock


def _system_of(header: Header) -> _System | None:
    names = set(map(squashed, header.cells))
    for system in _SYSTEMS:
        if any(names.issuperset(signature.split()) for signature in system.signatures):
            return system
    return _EVCC if evcc_columns(header.cells, header.below) else None
