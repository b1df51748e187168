"""Importing the sites' limits."""

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Ints
from aggregator.fleet.screening import site_faults
from db.sites import store_sites, used_sites
from jobs.inputs.imports.results import Batch, keep_last_of_each
from jobs.inputs.readers.kinds.sites import read_sites
from jobs.inputs.readers.tables.table import Table

# 6 A on one phase, below which no car charges.
_LEAST_CHARGE_KW = 1.38


def site_batch(table: Table) -> Batch:
    """An empty limit lifts the stored one."""
    names, limit_kw = read_sites(table)

    def store(session: Session) -> Ints:
        table.verdicts.reject_each(site_faults(names, limit_kw))
        keep_last_of_each(table, [names], limit_kw[:, None], "site")
        good = table.verdicts.good
        unused = ~np.isin(names, list(used_sites(session, names[good].tolist())))
        for rows, remark in (
            (good & unused, "are no vehicle's or session's yet. Is the name spelled as there?"),
            (good & (limit_kw < _LEAST_CHARGE_KW), "allow too little for one car. Is it in kW?"),
        ):
            if rows.any():
                table.notes.append(f"{rows.sum()} site(s), such as {names[rows][0]!r}, {remark}")
        return store_sites(session, dict(zip(names[good], limit_kw[good], strict=True)))

    return Batch.of_table(table, store)
