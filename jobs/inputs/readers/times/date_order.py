"""Whether a file's dates have the day or the month first, and the days that they then stand for."""

import numpy as np

from aggregator.arrays import Bools, Floats
from aggregator.errors import InputError
from jobs.inputs.readers.options import DateOrder
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.spellings import Spelling, Stamps

# Where the year, the month and the day stand.
_PLACES: dict[DateOrder, list[int]] = {
    "day-first": [2, 1, 0],
    "month-first": [2, 0, 1],
    "year-first": [0, 1, 2],
}
# One order wins over dates that fit only another if it has this many times more on its side.
_CLEAR_MAJORITY = 10
_LEAP_DAYS = 20


def days_since_1970(stamps: Stamps, order: DateOrder, *, swapped: bool = False) -> Floats:
    """NaN where there is no such date. If `swapped`, a day up to the 12th is the month."""
    in_order = np.where(stamps.needs_order[:, None], stamps.date[:, _PLACES[order]], stamps.date)
    year, month, day = in_order.T
    if swapped:
        month, day = np.where(day <= 12, (day, month), (month, day))
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = ((months + n).astype("datetime64[D]").astype(np.int64) for n in (0, 1))
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(exists & (stamps.spelling >= Spelling.YEAR_FIRST), first + day - 1, np.nan)


def find_date_order(table: Table, columns: dict[str, Stamps]) -> DateOrder:
    """The order in which the columns' dates exist. It is an error if another would do as well."""
    spelling = np.concatenate([stamps.spelling for stamps in columns.values()])
    needs_order = np.concatenate([stamps.needs_order for stamps in columns.values()])
    if not needs_order.any():
        return "year-first"
    if table.header.grid.sheet:
        _refuse_half_converted(table, columns)
    orders = list(_PLACES)[: 3 if (spelling == Spelling.ANY_ORDER).any() else 2]
    days = {
        order: np.concatenate([days_since_1970(stamps, order) for stamps in columns.values()])
        for order in orders
    }
    evidence = needs_order & np.logical_or.reduce([np.isfinite(one) for one in days.values()])
    misfits = {order: (evidence & np.isnan(days[order])).sum() for order in orders}
    best, *others = sorted(orders, key=misfits.__getitem__)
    # Nobody writes the month first with dots.
    if best == "day-first" and (spelling[evidence] == Spelling.WITH_DOTS).all():
        return best
    rivals = [order for order in others if misfits[order] <= _CLEAR_MAJORITY * misfits[best]]
    for rival in rivals:
        if (differs := evidence & (days[best] != days[rival])).any():
            cause = "contradict each other on" if misfits[best] else "are ambiguous: none shows"
            flags = " or ".join(f"--{order}" for order in (best, *rivals))
            raise InputError(
                f"Its dates {cause} the order of day and month. "
                f"{_example(table, columns, differs)} Give {flags}."
            )
    return best


def note_swapped_dates(table: Table, columns: dict[str, Stamps], order: DateOrder) -> None:
    """Point out dates that leap about by months, and would not with day and month exchanged."""
    is_swapped = bool(table.options.swap_day_month)
    read, other = (
        np.column_stack([days_since_1970(one, order, swapped=swap) for one in columns.values()])
        for swap in (is_swapped, not is_swapped)
    )
    # Within a row, and from one row to the next. A file may be sorted by its swapped dates.
    for axis, least in ((1, 1), (0, 2)):
        leaps, other_leaps = (np.abs(np.diff(d, axis=axis)) > _LEAP_DAYS for d in (read, other))
        mended, broken = (leaps & ~other_leaps).sum(), (other_leaps & ~leaps).sum()
        if mended >= 2 * broken + least and 2 * mended > leaps.sum():
            example = _example(table, columns, (np.nan_to_num(read - other) != 0).T.ravel())
            table.notes.append(
                "Day and month look swapped: the dates leap by months, and would follow on if "
                f"those up to the 12th were turned round. {example} If so, import it "
                f"{'without' if is_swapped else 'with'} --swap-day-month instead."
            )
            return


def _refuse_half_converted(table: Table, columns: dict[str, Stamps]) -> None:
    """A spreadsheet that expects the other order swaps 12/11, and leaves 13/11 as text."""
    spelling = np.concatenate([stamps.spelling for stamps in columns.values()])
    first, second, third = np.concatenate([stamps.date for stamps in columns.values()]).T
    converted, left = spelling == Spelling.YEAR_FIRST, spelling > Spelling.YEAR_FIRST
    fits = (third[converted] <= 12).all() and (np.maximum(first, second)[left] > 12).all()
    if fits and (swapped := converted & (second != third)).any():
        raise InputError(
            "A spreadsheet seems to have swapped day and month: only dates up to the 12th are "
            f"dates, and the others are text. {_example(table, columns, swapped)} Import the file "
            "that this was made from. If that date is right, give --day-first or --month-first."
        )


def _example(table: Table, columns: dict[str, Stamps], chosen: Bools) -> str:
    """The first chosen cell of the columns laid end to end."""
    column, row = divmod(int(np.argmax(chosen)), len(table))
    return f"Line {table.lines[row]} has {table.text(list(columns)[column])[row]!r}."
