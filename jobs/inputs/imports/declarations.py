"""Importing declarations."""

from datetime import datetime

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Ints
from aggregator.calendar import from_seconds, market_day
from aggregator.fleet.log import Declarations
from aggregator.fleet.screening import declaration_faults
from db.fleet.declarations import store_declarations
from db.fleet.vehicles import known_vehicles
from jobs.inputs.imports.results import Batch
from jobs.inputs.impossible_needs import impossible_needs
from jobs.inputs.readers.kinds.declarations import read_declarations
from jobs.inputs.readers.tables.table import Table
from jobs.settings import Settings


def declaration_batch(table: Table, now: datetime, settings: Settings | None = None) -> Batch:
    """With `settings`, needs that cannot be met are pointed out."""
    ids, declarations = read_declarations(table, now)

    def store(session: Session) -> Ints:
        table.verdicts.reject_each(declaration_faults(declarations, ids))
        known = known_vehicles(session, ids.tolist())
        unknown = np.array([name not in known for name in ids], dtype=bool)
        # Otherwise a typing error would buy energy for a vehicle that does not exist.
        table.verdicts.reject(unknown[declarations.vehicle], "no such vehicle; import it first")
        good = declarations.take(table.verdicts.good)
        _note_closed_gates(table, good.take(~good.is_expectation))
        fates = store_declarations(session, ids, good)
        if settings:
            table.notes += impossible_needs(session, settings, ids, good)
        return fates

    return Batch.of_table(table, store, ids[declarations.vehicle])


def _note_closed_gates(table: Table, declarations: Declarations) -> None:
    gates = [table.calendar.gate(market_day(from_seconds(at))) for at in declarations.start]
    if late := (declarations.declared_at > [gate.timestamp() for gate in gates]).sum():
        table.notes.append(
            f"{late} declaration(s) begin on a day whose gate has closed, so its bid does not see "
            "them. For a what-if backfill, add a column declared_at."
        )
