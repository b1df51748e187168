"""Trades: what was really bought and sold, day-ahead or later."""

import numpy as np

from db.market.trades import Trades
from jobs.inputs.readers.cells.numbers import column_unit, read_numbers
from jobs.inputs.readers.tables.columns import Column
from jobs.inputs.readers.tables.layout import Layout
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.units import EUR_PER_MWH, KW, MINUTES
from jobs.inputs.readers.times.spans import PLAIN_DATES, START_NAMES, read_intervals

TRADES = Layout(
    "trades",
    (
        Column("start_utc", START_NAMES, is_time=True),
        Column("start_utc_date", f"startdate {PLAIN_DATES}"),
        Column("end_utc", "end endtime deliveryend periodend intervalend to until", is_time=True),
        Column("minutes", unit=MINUTES),
        # Exchanges count in MW, so their words for it need the unit beside them.
        Column("power_kw", "kw mw", KW, with_unit="power quantity qty volume position"),
        Column("eur_per_mwh", "eurmwh price tradeprice clearingprice preis prijs", EUR_PER_MWH),
        Column("side", "side buysell direction"),
        Column("trade_id", "tradeid dealid"),
    ),
    required=(
        ("start_utc", "start_utc_date"),
        ("minutes", "end_utc"),
        ("power_kw",),
        ("eur_per_mwh",),
    ),
)
_SIGNS = {"buy": 1, "b": 1, "bought": 1, "sell": -1, "s": -1, "sold": -1}


def read_trades(table: Table) -> Trades:
    """A trade for each of the table's rows. A side, where one is given, sets the power's sign."""
    start, minutes = read_intervals(table)
    table.verdicts.reject(start.in_skipped_hour, "the time is in spring's skipped hour")
    # An interval may have many trades, so their order does not tell the two hours apart.
    table.verdicts.reject(
        start.late > start.early, "the time is in autumn's repeated hour; write its offset"
    )
    (power_kw,) = read_numbers(table, "power_kw")
    (eur_per_mwh,) = read_numbers(table, "eur_per_mwh", unit=table.options.price_unit)
    table.reading["unit"] = column_unit(table, "power_kw").name
    if "side" in table:
        sign = np.array([_SIGNS.get(side.lower(), 0) for side in table.text("side")])
        table.reject_cells("side", np.flatnonzero(sign == 0), "is neither buy nor sell")
        power_kw = sign * np.abs(power_kw)
    return Trades(start.early, minutes, power_kw, eur_per_mwh, table.text("trade_id"))
