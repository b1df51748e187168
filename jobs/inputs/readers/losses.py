"""Why a file loses rows, and what would mend that."""

from collections import Counter

import numpy as np

from aggregator.fleet.screening import OVERLAP, TOO_MUCH_ENERGY, UNSET_CLOCK
from jobs.inputs.readers.tables.table import Table

_DATE_FLAGS = "--day-first, --month-first or --swap-day-month"
# By a part of the reason. {name} is the column that the reason starts with.
_REMEDIES = {
    "is not a date and time": "If {title} holds no times, give --column {name}=NAME. Else check "
    "--day-first and --month-first, or export times like 2025-01-14 18:00.",
    "is not a number": "If {title} is the wrong column, give --column {name}=NAME.",
    "is not a duration": "If {title} is the wrong column, give --column {name}=NAME.",
    "spreadsheet": "Export it again, without opening it in a spreadsheet.",
    "more cells than the header": "Give every column a name, and put cells with commas in quotes.",
    "no vehicle id": "Let the charger stand in for it, with --column charger=NAME.",
    "no plug-in time": "If it is in another column, give --column plug_in=NAME.",
    "has an end but no energy": "If it is in another column, give --column energy_kwh=NAME.",
    "ends at or before its start": "Check the columns with --dry-run, and correct them with "
    f"--column plug_in=NAME --column plug_out=NAME, or the dates with {_DATE_FLAGS}.",
    "lasts more than": f"Day and month may be swapped: see {_DATE_FLAGS}.",
    "in the future": f"Day, month and year may be mixed up: see --year-first, {_DATE_FLAGS}.",
    UNSET_CLOCK: "If the columns of times are the wrong ones, name them with --column.",
    TOO_MUCH_ENERGY: "If the unit is another, give --energy-unit. For buses and lorries, import "
    "vehicles with their max_kwh first.",
    "the period is not": "Download quarter-hours or hours, not days or months.",
    "does not start on a multiple": "If the clock is another, give --timezone.",
    "negative energy": "If the column is the wrong one, give --column energy_kwh=NAME.",
}


def likely_cause(table: Table) -> str:
    """The commonest reason for which rows were rejected, and its remedy. Empty if none was."""
    if not table.verdicts.rejected.any():
        return ""
    rows, reason, remedy = _commonest(table)
    return f"The commonest cause, in {rows} row(s): {reason}. {remedy}".strip()


def may_be_misread(table: Table) -> bool:
    """Whether the rejected rows point to a wrong column or flag, which spoils the others too."""
    _, reason, remedy = _commonest(table)
    is_empty_cell = reason.startswith("no ") or reason.endswith("but no energy")
    return not is_empty_cell and ("--" in remedy or "period" in reason or "overlaps" in reason)


def _commonest(table: Table) -> tuple[int, str, str]:
    """The number of rows, their reason and its remedy."""
    reasons = table.verdicts.reasons[table.verdicts.rejected]
    # Reasons that quote a cell are all different, so they are counted by their remedy.
    keys = {one: next((key for key in _REMEDIES if key in one), one) for one in set(reasons)}
    key, rows = Counter(map(keys.get, reasons)).most_common(1)[0]
    reason = next(one for one in reasons if keys[one] == key)
    if reason == OVERLAP or "same vehicle and start" in reason:
        remedy = overlap_remedy(table)
        if reason == OVERLAP and not np.any(table.verdicts.good):
            remedy = "If these rows correct the stored ones, give --replace."
    else:
        name = reason.partition(" ")[0]
        remedy = _REMEDIES.get(str(key), "").format(name=name, title=repr(table.titles.get(name)))
    return rows, reason, remedy


def overlap_remedy(table: Table) -> str:
    """What to do about an id that stands for several vehicles at once."""
    if "vehicle_id" in table and "charger" in table:
        advice = "To count sessions for their chargers, give --column vehicle_id=none."
    elif "vehicle_id" in table:
        advice = (
            "Name the vehicle with --column vehicle_id=NAME, or else the charger with "
            "--column vehicle_id=none --column charger=NAME."
        )
    else:
        advice = (
            "Name the vehicle or outlet with --column vehicle_id=NAME or --column connector=NAME."
        )
    unused = ", ".join(map(repr, table.header.unused))
    return (
        f"One id seems to stand for several vehicles. {advice} Unused columns: {unused or 'none'}."
    )
