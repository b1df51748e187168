"""Which vehicle each session of a log counts for."""

import numpy as np
import pandas as pd

from aggregator.arrays import Bools, Floats, Ints, Names
from aggregator.calendar import DAY_SECONDS
from aggregator.errors import InputError
from jobs.inputs.readers.cells.ids import read_ids
from jobs.inputs.readers.losses import overlap_remedy
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.shapes import means_nothing

# Fewer overlaps than this, or than this share of a charger's rows, are mistakes in the log.
_ENOUGH_OVERLAPS = 3
_OUTLETS_SHARE = 0.05
# Starts this close are one session, written once to the minute and once to the second.
_SAME_START_SECONDS = 60
_ENOUGH_TO_JUDGE = 50


def session_vehicles(table: Table, plug_in: Floats, plug_out: Floats) -> Names:
    """Where a row names no vehicle, its charger stands in: the energy was drawn all the same.

    An id whose sessions mostly overlap is an account or a shared card, and so names none.
    """
    ids, outlets = read_ids(table, "vehicle_id"), _outlets(table)
    is_sound = table.verdicts.good & (plug_out > plug_in)
    is_nameless = np.array([means_nothing(name) for name in ids], dtype=bool)
    is_shared = np.zeros(len(table), dtype=bool)
    if "vehicle_id" not in table.options.columns:
        rows, before, is_again = _overlaps(ids, plug_in, plug_out, is_sound & ~is_nameless)
        # Only a vehicle in two places at once is proof, where the log tells places apart.
        tells_places = (outlets[rows] != "") & ("connector" in table)
        rows = rows[(outlets[rows] != outlets[before]) | ~(tells_places | is_again)]
        is_shared = _of_ids_with_many(ids, rows, is_sound, share=0.5)
    if "charger" not in table and 2 * is_shared.sum() > len(table):
        raise InputError(
            f"Most sessions of {ids[is_shared][0]!r} overlap, so {table.titles['vehicle_id']!r} "
            f"does not name vehicles. {overlap_remedy(table)}"
        )
    stands_in = (is_shared | is_nameless) & (outlets != "")
    if "connector" not in table:
        _number_outlets(table, outlets, plug_in, plug_out, is_sound & stands_in)
    if (chosen := stands_in & is_shared).any():
        table.notes.append(
            f"The sessions of {ids[chosen][0]!r} mostly overlap, so it is no vehicle. "
            f"{chosen.sum()} row(s) of such ids count for their charger, as {outlets[chosen][0]!r}."
        )
    if (chosen := stands_in & is_nameless).any():
        table.notes.append(
            f"{chosen.sum()} row(s) name no vehicle and count for their charger, "
            f"as {outlets[chosen][0]!r}."
        )
    ids = np.where(stands_in, outlets, ids)
    if is_sound.sum() >= _ENOUGH_TO_JUDGE and _spans_days_without_return(ids, plug_in, is_sound):
        table.notes.append(
            "No id comes back, so nothing can be learned. If the ids are those of sessions, name "
            "the vehicle or card with --column vehicle_id=NAME."
        )
    return ids


def _outlets(table: Table) -> Names:
    """Empty where the row names no charger."""
    if "charger" not in table:
        return table.text("charger")
    pairs = zip(read_ids(table, "charger"), table.text("connector"), strict=True)
    names = [name and f"charger:{name}/{connector[:20]}".rstrip("/") for name, connector in pairs]
    return np.array(names, dtype=object)


def _overlaps(
    ids: Names, plug_in: Floats, plug_out: Floats, judged: Bools
) -> tuple[Ints, Ints, Bools]:
    """The rows that begin during the last one of their id, those last ones, and which repeat them.

    Earlier ones do not count, so that one wrong end cannot condemn an id.
    """
    codes, rows = pd.factorize(ids)[0], np.flatnonzero(judged)
    rows = rows[np.lexsort((plug_in[rows], codes[rows]))]
    later, before = rows[1:], rows[:-1]
    meets = (codes[later] == codes[before]) & (plug_in[later] < plug_out[before])
    later, before = later[meets], before[meets]
    return later, before, plug_in[later] - plug_in[before] < _SAME_START_SECONDS


def _of_ids_with_many(ids: Names, rows: Ints, judged: Bools, share: float) -> Bools:
    """All rows of the ids that have at least this share of their judged rows among `rows`."""
    codes = pd.factorize(ids)[0]
    found, total = (np.bincount(codes[some], minlength=len(ids)) for some in (rows, judged))
    return np.asarray((found >= np.maximum(_ENOUGH_OVERLAPS, share * total))[codes])


def _number_outlets(
    table: Table, outlets: Names, plug_in: Floats, plug_out: Floats, judged: Bools
) -> None:
    """Give each session the first free outlet of a charger that serves several at once."""
    rows, _, is_again = _overlaps(outlets, plug_in, plug_out, judged)
    has_several = _of_ids_with_many(outlets, rows[~is_again], judged, _OUTLETS_SHARE)
    rows = np.flatnonzero(judged & has_several)
    last: dict[str, list[int]] = {}
    for row in rows[np.argsort(plug_in[rows], kind="stable")].tolist():
        held = last.setdefault(outlets[row], [])
        again = (n for n, r in enumerate(held) if plug_in[row] - plug_in[r] < _SAME_START_SECONDS)
        free = (n for n, r in enumerate(held) if plug_out[r] <= plug_in[row])
        number = next(again, next(free, len(held)))
        held[number : number + 1] = [row]
        outlets[row] += f"#{number + 1}" if number else ""
    if last:
        table.notes.append(
            f"{len(last)} charger(s) serve several vehicles at once and name no connector. Each "
            f"session takes the first free outlet, as '{next(iter(last))}#2'. If a column names "
            "the connector, give --column connector=NAME."
        )


def _spans_days_without_return(ids: Names, plug_in: Floats, judged: Bools) -> bool:
    """A day's log may well have each vehicle once. A week's does not."""
    return bool(np.ptp(plug_in[judged]) > 7 * DAY_SECONDS and pd.Index(ids[judged]).is_unique)
