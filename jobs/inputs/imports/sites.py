"""Importing the sites' limits."""

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Ints, Names
from aggregator.fleet.screening import site_faults
from db.fleet.sites import read_site_limits, store_sites, used_sites
from jobs.inputs.imports.least_power import never_charging
from jobs.inputs.imports.results import Batch, keep_last_of_each
from jobs.inputs.readers.kinds.sites import read_sites
from jobs.inputs.readers.tables.table import Table
from jobs.settings import Settings

# 6 A on one phase, below which no car charges.
_LEAST_CHARGE_KW = 1.38


def site_batch(table: Table, settings: Settings | None = None) -> Batch:
    """An empty limit lifts the stored one."""
    names, limit_kw = read_sites(table)

    def store(session: Session) -> Ints:
        table.verdicts.reject_each(site_faults(names, limit_kw))
        keep_last_of_each(table, [names], limit_kw[:, None], "site")
        good = table.verdicts.good
        note_unused_sites(session, table, names[good])
        stored = read_site_limits(session)
        had_limit = np.array([stored.get(name, np.inf) < np.inf for name in names], dtype=bool)
        _note(table, names[good & had_limit & np.isnan(limit_kw)], "lose their limit.")
        _note(
            table,
            names[good & (limit_kw < _LEAST_CHARGE_KW)],
            "allow less than one car needs. Is it in kW?",
        )
        fates = store_sites(session, dict(zip(names[good], limit_kw[good], strict=True)))
        if settings:
            table.notes += never_charging(session, settings, sites=set(names[good]))
        return fates

    return Batch.of_table(table, store)


def note_unused_sites(session: Session, table: Table, names: Names) -> None:
    """A limit or a reading under a misspelled name applies to nothing."""
    named = set(names) - {""}
    unused = np.array(sorted(named - used_sites(session, list(named))) if named else [], object)
    _note(table, unused, "are no vehicle's or session's yet. Is the name spelled as there?")


def _note(table: Table, names: Names, remark: str) -> None:
    if len(names):
        table.notes.append(f"{len(names)} site(s), such as {names[0]!r}, {remark}")
