"""Yes and no as people and programs write them."""

import numpy as np

from aggregator.arrays import Floats
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.shapes import means_nothing

_YES = "true t yes y 1 1.0 1,0 wahr ja waar vrai oui verdadero vero sí si sant sann sand"
_NO = "false f no n 0 0.0 0,0 falsch nein onwaar nee faux non falso falskt usann falsk nej nei"
_FLAGS = dict.fromkeys(_YES.split(), 1.0) | dict.fromkeys(_NO.split(), 0.0) | {"unknown": np.nan}


def read_flags(table: Table, name: str) -> Floats:
    """1 for yes, 0 for no and NaN for an empty cell. A row with anything else is rejected."""
    cells = table.text(name)
    meaning = {
        cell: _FLAGS.get(cell.lower(), np.nan if means_nothing(cell) else np.inf)
        for cell in set(cells)
    }
    flags = np.fromiter(map(meaning.__getitem__, cells), np.float64, len(cells))
    table.reject_cells(name, np.flatnonzero(np.isinf(flags)), "is not true, false or empty")
    return np.where(np.isinf(flags), np.nan, flags)
