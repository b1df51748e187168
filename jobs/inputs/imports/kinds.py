"""Which kind of rows a file holds, and how each kind is read."""

import re
from datetime import datetime
from pathlib import PurePath

from aggregator.errors import InputError
from aggregator.zones import Zone
from jobs.inputs.imports.declarations import declaration_batch
from jobs.inputs.imports.deliveries import meter_batch, trade_batch
from jobs.inputs.imports.prices import document_batch, is_xml, price_batch
from jobs.inputs.imports.results import Batch
from jobs.inputs.imports.sessions import session_batch
from jobs.inputs.imports.sites import site_batch
from jobs.inputs.imports.vehicles import vehicle_batch
from jobs.inputs.readers.formats.archives import SourceFile
from jobs.inputs.readers.kinds import recognition
from jobs.inputs.readers.kinds.meter import METER, SITE_LOAD
from jobs.inputs.readers.kinds.sites import SITES
from jobs.inputs.readers.kinds.trades import TRADES
from jobs.inputs.readers.options import Kind, ReadOptions
from jobs.inputs.readers.tables.header import find_header
from jobs.inputs.readers.tables.layout import Layout
from jobs.inputs.readers.tables.reading import read_table
from jobs.inputs.readers.tables.series import read_series
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.names import squashed
from jobs.installation import Installation

_LAYOUTS: dict[Kind, Layout] = {
    **recognition.LAYOUTS,
    "sites": SITES,
    "meter": METER,
    "site-load": SITE_LOAD,
    "trades": TRADES,
}
# Others' names for these columns are also those of logs and prices, so only ours tell the kind.
_TELLING_NAMES: dict[Kind, set[str]] = {
    "trades": {"powerkw", "eurpermwh"},
    "site-load": {"startutc", "energykwh", "includeschargers"},
    "meter": {"startutc", "minutes", "energykwh"},
    "sites": {"site", "limitkw"},
}
_SITE_LOAD = re.compile(r"site[-_ ]?load", re.IGNORECASE)
_EARLY = re.compile(r"(?<![a-z])early|exaa", re.IGNORECASE)


def read_batch(
    installation: Installation,
    now: datetime,
    source: SourceFile,
    options: ReadOptions,
    replace: bool,
) -> tuple[Kind, Batch]:
    """The file's rows as `options.kind`, or where that is None as whichever kind they are."""
    kind = options.kind or _recognise(source, options, installation.calendar.zone)
    options.check_suits(kind)
    if is_xml(source) and kind in ("prices", "early-prices"):
        early = kind == "early-prices"
        return kind, document_batch(installation, source, now, replace=replace, early=early)
    if kind in ("meter", "site-load"):
        series = read_series(source.content, _LAYOUTS[kind], options, installation.calendar)
        _refuse_other_kind(series.table)
        return kind, meter_batch(series)
    table = read_table(source.content, _LAYOUTS[kind], options, installation.calendar)
    _refuse_other_kind(table)
    match kind:
        case "vehicles":
            return kind, vehicle_batch(table, installation.settings)
        case "sessions":
            return kind, session_batch(table, now, replace=replace)
        case "declarations":
            return kind, declaration_batch(table, now, installation.settings)
        case "prices" | "early-prices":
            return kind, price_batch(table, now, replace=replace)
        case "sites":
            return kind, site_batch(table, installation.settings)
        case "trades":
            return kind, trade_batch(table, replace=replace)


def _refuse_other_kind(table: Table) -> None:
    recognition.refuse_other_kind(table)
    told, kind = _told_by(table.header.cells), table.layout.kind
    # A site's load has the columns of a meter.
    is_own = told in (None, kind) or (told, kind) == ("meter", "site-load")
    if not (is_own or table.options.columns):
        raise InputError(
            f"It holds {told}, not {kind}. Use `aggregator import {told}`, or name a column with "
            "--column to read it as it is."
        )


def _recognise(source: SourceFile, options: ReadOptions, zone: Zone) -> Kind:
    """By its header. Early prices and site load look like others, so their names must tell."""
    name = "/".join(PurePath(source.name).parts[-2:])
    if _SITE_LOAD.search(name):
        return "site-load"
    kind: Kind = "prices"
    if not is_xml(source):
        for layout in (TRADES, SITES):
            if told := _told_by(find_header(source.content, layout, options, zone).cells):
                return told
        kind = recognition.recognise_kind(source.content, options, zone)
    return "early-prices" if kind == "prices" and _EARLY.search(name) else kind


def _told_by(header: list[str]) -> Kind | None:
    names = set(map(squashed, header))
    if any(_LAYOUTS["sessions"].column(key).positions(header) for key in ("vehicle_id", "charger")):
        return None
    return next((kind for kind, telling in _TELLING_NAMES.items() if telling <= names), None)
