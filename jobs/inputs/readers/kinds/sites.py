"""The list of sites and their limits."""

import numpy as np

from aggregator.arrays import Floats, Names
from jobs.inputs.readers.cells.ids import SITE, read_site_names
from jobs.inputs.readers.cells.numbers import read_numbers
from jobs.inputs.readers.tables.columns import Column
from jobs.inputs.readers.tables.layout import Layout
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.units import KW

SITES = Layout(
    "sites",
    (
        Column("site", f"{SITE.aliases} id name"),
        Column(
            "limit_kw",
            "limit powerlimit sitelimit gridlimit connectionlimit maxpower anschlussleistung",
            KW,
            with_unit="capacity connection max maximum power",
        ),
    ),
    required=(("site",), ("limit_kw",)),
)


def read_sites(table: Table) -> tuple[Names, Floats]:
    """A name and a limit for each of the table's rows, with NaN for no limit."""
    (limit_kw,) = read_numbers(table, "limit_kw")
    table.reject_unknown("limit_kw", np.isnan(limit_kw))
    return read_site_names(table), limit_kw
