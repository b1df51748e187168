"""Which vehicle each session of a log counts for."""

import numpy as np
import pandas as pd

from aggregator.arrays import Bools, Floats, Names
from aggregator.errors import InputError
from jobs.inputs.readers.cells.ids import read_ids
from jobs.inputs.readers.cells.shapes import means_nothing
from jobs.inputs.readers.losses import overlap_remedy
from jobs.inputs.readers.tables.table import Table

# Fewer are mistakes in a vehicle's log.
_ENOUGH_OVERLAPS = 3


def session_vehicles(table: Table, plug_in: Floats, plug_out: Floats) -> Names:
    """Where a row names no vehicle, its charger stands in: the energy was drawn all the same.

    An id whose sessions mostly overlap is an account or a shared card, and so names none.
    """
    ids, outlets = read_ids(table, "vehicle_id"), _outlets(table)
    is_nameless = np.array([means_nothing(name) for name in ids], dtype=bool)
    is_shared = np.zeros(len(table), dtype=bool)
    if "vehicle_id" in table and "vehicle_id" not in table.options.columns:
        judged = table.verdicts.good & ~is_nameless & (plug_out > plug_in)
        rows = pd.DataFrame({"id": ids, "outlet": outlets, "start": plug_in, "end": plug_out})
        is_shared = _is_shared(rows, judged)
    if "charger" not in table and 2 * is_shared.sum() > len(table):
        raise InputError(
            f"Most sessions of {ids[is_shared][0]!r} overlap, so {table.titles['vehicle_id']!r} "
            f"does not name vehicles. {overlap_remedy(table)}"
        )
    for chosen, cause in (
        (is_shared, "are of an id, such as {!r}, whose sessions mostly overlap. They"),
        (is_nameless, "name no vehicle and"),
    ):
        if (chosen := chosen & (outlets != "")).any():
            table.notes.append(
                f"{chosen.sum()} row(s) {cause.format(ids[chosen][0])} count for their charger, "
                f"as {outlets[chosen][0]!r}."
            )
            ids[chosen] = outlets[chosen]
    return ids


def _outlets(table: Table) -> Names:
    """Empty where the row names no charger."""
    if "charger" not in table:
        return table.text("charger")
    pairs = zip(read_ids(table, "charger"), table.text("connector"), strict=True)
    names = [name and f"charger:{name}/{connector[:20]}".rstrip("/") for name, connector in pairs]
    return np.array(names, dtype=object)


def _is_shared(rows: pd.DataFrame, judged: Bools) -> Bools:
    """Each is held to the one before it only, so that one wrong end cannot condemn an id."""
    rows = rows.assign(id=pd.factorize(rows["id"])[0])
    ordered = rows[judged].sort_values(["id", "start"])
    before = ordered.shift()
    is_again = ordered["outlet"].eq(before["outlet"]) & (
        ordered["outlet"].ne("") | ordered["start"].eq(before["start"])
    )
    overlaps = ordered["id"].eq(before["id"]) & ordered["start"].lt(before["end"]) & ~is_again
    by_id = overlaps.groupby(ordered["id"])
    shared = (by_id.sum() >= _ENOUGH_OVERLAPS) & (2 * by_id.sum() >= by_id.size())
    return rows["id"].isin(shared.index[shared]).to_numpy()
