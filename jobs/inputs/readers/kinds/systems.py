"""The charging systems whose exports are known, and what those exports do not say."""

from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from jobs.inputs.readers.tables.names import squashed
from jobs.inputs.readers.tables.table import Table

_UTC = ZoneInfo("UTC")
_EVCC_UNITS = ("(km)", "(kwh)", "(kwh)", "(kwh)")
_EVCC_COLUMNS = {"plug_in": 0, "plug_out": 1, "charger": 2, "vehicle_id": 4, "energy_kwh": 8}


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


def evcc_columns(header: Sequence[str]) -> dict[str, int]:
    """evcc translates its header into many languages, but keeps its order and its units."""
    units = tuple(cell.lower().strip().rpartition(" ")[2] for cell in header[5:9])
    return _EVCC_COLUMNS if units == _EVCC_UNITS else {}


def recognise_system(table: Table) -> ZoneInfo | None:
    """Tell the user which system wrote the file, and give the clock that it prescribes."""
    system = _system_of(table.header.cells)
    if system is None:
        return None
    table.name_source(system.name)
    if system.note:
        table.notes.append(system.note)
    return None if system.clock_is_a_setting and table.options.timezone else system.clock


def _system_of(header: Sequence[str]) -> _System | None:
    names = set(map(squashed, header))
    for system in _SYSTEMS:
        if any(names.issuperset(signature.split()) for signature in system.signatures):
            return system
    return _EVCC if evcc_columns(header) else None
