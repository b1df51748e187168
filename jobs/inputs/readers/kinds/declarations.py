"""What drivers and operators say about the days ahead."""

from datetime import datetime

import numpy as np
import pandas as pd

from aggregator.arrays import Names
from aggregator.calendar import to_seconds
from aggregator.fleet.log import Declarations, Statement
from jobs.inputs.readers.cells.ids import VEHICLE_ID, read_ids
from jobs.inputs.readers.cells.numbers import read_numbers
from jobs.inputs.readers.tables.columns import Column
from jobs.inputs.readers.tables.layout import Layout
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.names import squashed
from jobs.inputs.readers.text.units import KWH
from jobs.inputs.readers.times.instants import read_times

DECLARATIONS = Layout(
    "declarations",
    (
        VEHICLE_ID,
        Column("statement", "declaration availability"),
        Column("start", "start from since starttime startdate", is_time=True),
        Column("end", "end to until endtime enddate", is_time=True),
        Column("energy_kwh", "energy kwh need needs", KWH),
        Column("declared_at", "declaredat", is_time=True),
    ),
    required=(("vehicle_id",), ("statement",), ("start",), ("end",)),
    is_log=False,
)
_SYNONYMS = {"pluggedin": Statement.PLUGGED, "need": Statement.NEEDS}


def read_declarations(table: Table, now: datetime) -> tuple[Names, Declarations]:
    """A declaration for each of the table's rows. A date alone stands for that whole day."""
    vehicle, ids = pd.factorize(read_ids(table, "vehicle_id"))
    words = [squashed(cell) for cell in table.text("statement")]
    start, end, declared = read_times(table, "start", "end", "declared_at")
    if not end.has_time_of_day.all():
        (end,) = read_times(table, "end", days_later=~end.has_time_of_day)
        table.notes.append("An end that is only a date includes that whole day.")
    return np.asarray(ids), Declarations(
        vehicle.astype(np.int64),
        np.array([str(_SYNONYMS.get(word, word)) for word in words], dtype=object),
        start.early,
        end.late,
        read_numbers(table, "energy_kwh", unit=table.options.energy_unit)[0],
        np.fmin(declared.early, to_seconds(now)),
    )
