"""Telling by its header what kind of rows a file holds."""

from dataclasses import replace

from aggregator.errors import InputError
from aggregator.zones import Zone
from jobs.inputs.readers.kinds.declarations import DECLARATIONS
from jobs.inputs.readers.kinds.prices import EARLY_PRICES, PRICES
from jobs.inputs.readers.kinds.sessions import SESSIONS
from jobs.inputs.readers.kinds.vehicles import VEHICLES
from jobs.inputs.readers.options import Kind, ReadOptions
from jobs.inputs.readers.tables.header import find_header
from jobs.inputs.readers.tables.layout import Layout
from jobs.inputs.readers.tables.table import Table

# The most demanding comes first: a file of one kind often has all that the later ones require.
LAYOUTS: dict[Kind, Layout] = {
    "declarations": DECLARATIONS,
    "sessions": SESSIONS,
    "prices": PRICES,
    "vehicles": VEHICLES,
    # Never recognised, since their header is that of prices.
    "early-prices": EARLY_PRICES,
}


def recognise_kind(content: bytes, options: ReadOptions, zone: Zone) -> Kind:
    for kind, layout in list(LAYOUTS.items())[:-1]:
        header = find_header(content, layout, options, zone)
        # Nearly any file has a column that could be a vehicle's id.
        if not header.missing and len(header.found) > 1:
            return kind
        # Or a log with one unknown column would pass for prices or vehicles, and replace them.
        named = header.found.keys() - header.match.guessed
        if layout is SESSIONS and named & {"energy_kwh", "meter_stop"}:
            return kind
    raise InputError(
        "Its columns are not those of any kind that can be imported. Try it with "
        "`aggregator import sessions --dry-run`, and save what it needs with --save-mapping."
    )


def refuse_other_kind(table: Table) -> None:
    """Unless the user has named columns, and so has looked at the file."""
    for other in (DECLARATIONS, SESSIONS):
        if other.kind == table.layout.kind or table.options.columns:
            return
        match = replace(
            table.header.match, columns=other.columns, required=other.required, guessed=[]
        )
        match.find({}, {})
        if not other.missing(match.found):
            raise InputError(
                f"It holds {other.kind}, not {table.layout.kind}. Use `aggregator import "
                f"{other.kind}`, or name a column with --column to read it as it is."
            )
