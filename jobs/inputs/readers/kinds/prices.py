"""Prices in tables: our own, and those of exchanges, grid operators and ENTSO-E's web site."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from aggregator.arrays import Bools, Floats
from aggregator.errors import InputError
from aggregator.zones import Zone
from jobs.inputs.readers.cells.numbers import attach_units, column_unit, read_numbers
from jobs.inputs.readers.intervals import TWO_AUCTION_ZONES, PriceIntervals, keep_one_auction
from jobs.inputs.readers.kinds.price_columns import (
    AUCTION,
    AUCTION_NAMES,
    IMBALANCE,
    LONG,
    SHORT,
    accepted_zones,
    advise,
    choose_prices,
    held_by,
    is_exaa,
)
from jobs.inputs.readers.kinds.price_periods import is_web_export, read_periods
from jobs.inputs.readers.kinds.price_zones import without_zone, zone_called
from jobs.inputs.readers.tables.columns import Column
from jobs.inputs.readers.tables.header import column_flag
from jobs.inputs.readers.tables.layout import Layout
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.shapes import means_nothing
from jobs.inputs.readers.text.units import EUR_PER_MWH, MINUTES, foreign_currency, named_unit

PRICES = Layout(
    "prices",
    (
        Column(
            "start",
            "start timestamp mtu datetime starttime periodstart deliverystart intervalstart from "
            "time zeit zeitstempel tijd hour starttimestamp unixseconds timeintervalstart "
            "timeintervalstartloc periodfrom periodevan datumvon von anfang uhrzeit timeofday "
            "imbalancesettlementperiod timedk hourdk uhrzeitvon quarter",
            is_time=True,
            words="start from begin, time timestamp datetime",
            never="end to until updated created published",
        ),
        Column("start_date", "startdate date deliverydate day datum"),
        Column("start_zone", "zeitzone timezone", is_spare=True),
        Column(
            "period", "period hour hours quarter isp pte ptu hora stunde uur time", is_spare=True
        ),
        Column(
            "end",
            "end to until endtime periodend deliveryend intervalend enddate datumbis bis ende",
            is_time=True,
            is_spare=True,
        ),
        Column("minutes", unit=MINUTES),
        Column(AUCTION, AUCTION_NAMES, EUR_PER_MWH),
        Column(IMBALANCE, "imbalanceprice", EUR_PER_MWH),
        Column(LONG, "long longprice pricelong", EUR_PER_MWH),
        Column(SHORT, "short shortprice priceshort", EUR_PER_MWH),
        Column("unit", "einheit"),
        Column("currency", "currencyunitname"),
        Column("zone", "biddingzone area pricearea deliveryarea"),
        Column("sequence"),
        Column("market", is_spare=True),
        Column("status", "qualitystatus", is_spare=True),
    ),
    required=(("start", "start_date"), (AUCTION, IMBALANCE, LONG), (AUCTION, IMBALANCE, SHORT)),
    choose=choose_prices,
    advice=advise,
)
EARLY_PRICES = replace(PRICES, kind="early-prices", choose=partial(choose_prices, early=True))

_ZONE_LABEL = re.compile(r"BZN\|[\w()-]+", re.IGNORECASE)
_PROVISIONAL = r"no[nt].?validated|intermediate|provisional|preliminary"
# A day's worth of prices that all lie within this of zero is not in EUR/MWh.
_TINY_EUR_PER_MWH = 2
_ENOUGH_TO_JUDGE = 20


def read_prices(table: Table) -> PriceIntervals:
    """The table's rows, screened."""
    early, verdicts = table.layout is EARLY_PRICES, table.verdicts
    names = _price_columns(table, early)
    zone = _check_zone(table, names[0], early)
    _check_currency(table, names[0])
    verdicts.skip(_says(table, "market", "intraday"), "an intraday price")
    has_two_auctions = zone.name in TWO_AUCTION_ZONES and names == (AUCTION,)
    if has_two_auctions and "sequence" in table:
        keep_one_auction(verdicts, _says(table, "sequence", "[2-9]"), early)
    start, minutes, in_skipped_hour = read_periods(table)
    prices = _eur_per_mwh(table, names)
    is_blank = np.isfinite(start) & np.isnan(prices).all(axis=1)
    verdicts.skip(is_blank, "no price is given")
    verdicts.reject(in_skipped_hour, "the time is in spring's skipped hour")
    is_provisional = names != (AUCTION,) and _says(table, "status", _PROVISIONAL)
    rows = PriceIntervals(start, minutes, prices, verdicts, early, is_provisional)
    if has_two_auctions and is_web_export(table) and "sequence" not in table:
        # The old web export tells the two auctions apart only by their resolution.
        keep_one_auction(verdicts, rows.predates_quarter_hours, early)
    elif rows.market == "day-ahead":
        # Beside data in quarter-hours, an hour's price may stand in its first quarter alone.
        rest_is_blank = np.isin(start[:, None] + [900, 1800, 2700], start[is_blank]).all(axis=1)
        is_hour = rows.predates_quarter_hours & rest_is_blank & (start % 3600 == 0)
        rows = replace(rows, minutes=np.where(is_hour, 60, minutes))
    rows.screen()
    return rows


def _says(table: Table, name: str, pattern: str) -> Bools:
    cells = table.text(name)
    return np.isin(cells, [cell for cell in set(cells) if re.search(pattern, cell, re.IGNORECASE)])


def _price_columns(table: Table, early: bool) -> tuple[str, ...]:
    """One column of an auction, or the long and the short price, which may be one column too.

    Of a file with both markets, it takes the one that --column names, or else the one further left.
    """
    choices = [(AUCTION,), (LONG, SHORT), (IMBALANCE, IMBALANCE)][: 1 if early else 3]
    offered = [names for names in choices if all(name in table for name in names)]
    told = [names for names in offered if table.options.columns.keys() & set(names)]
    if not offered:
        raise InputError("It holds imbalance prices. Use `aggregator import prices`.")
    names, *others = sorted(told or offered, key=lambda names: table.header.found[names[0]])
    title = table.titles[names[0]]
    if names == (AUCTION,) and held_by(title) in (IMBALANCE, LONG, SHORT):
        raise InputError(
            f"The column {title!r} holds imbalance prices, not an auction's. Use "
            f"`aggregator import prices` with {column_flag(IMBALANCE, title)} instead."
        )
    # A row of units may have passed for the header, below the one that says what the prices are.
    at, lines = table.header.found[names[0]], table.header.top
    above = [cells[at] for line, cells, _ in lines if line < table.header.line and cells[at:]]
    if not told and re.search("intraday|emission", whole := " ".join([*above[-1:], title]), re.I):
        raise InputError(f"The column {whole!r} holds no day-ahead price. Download those instead.")
    if is_exaa(title) and not (early or told):
        raise InputError(f"The column {title!r} is EXAA's. Use `aggregator import early-prices`.")
    for other in others:
        flags = " ".join(column_flag(name, table.titles[name]) for name in dict.fromkeys(other))
        table.notes.append(f"It takes the prices of {title!r}. For its others, give {flags}.")
    return names


def _check_zone(table: Table, prices: str, early: bool) -> Zone:
    """The zone that is read. Rows of other zones are skipped, and a file of them is refused."""
    accepted, header = accepted_zones(table.calendar.zone, early), table.header
    if "zone" in table:
        named = set(table.text("zone")[table.verdicts.good]) - {""}
    elif titled := without_zone(table.titles[prices])[1]:
        named = set() if prices in table.options.columns else {titled.name}
    else:
        named = set(_ZONE_LABEL.findall(" ".join([header.preamble, *header.cells])))
    zones = {name: zone_called(name) for name in sorted(named)}
    present = [zone for zone in accepted if zone in zones.values()]
    if named and not present:
        ours = f"this installation's zone is {table.calendar.zone.name}"
        raise InputError(
            f"It holds prices of the zone {min(named)[:40]!r}, but "
            f"{'early prices are those of DE_LU or AT' if early else ours}."
        )
    zone = (present or accepted)[0]
    others = [name for name in zones if zones[name] != zone]
    table.verdicts.skip(np.isin(table.text("zone"), others), "the price of another zone")
    return zone


def _check_currency(table: Table, prices: str) -> None:
    """By its cells, and by the text above the header where nothing names euros."""
    above = table.header.preamble
    in_euros = table.options.price_unit or re.search("eur|€", above + table.titles[prices], re.I)
    units = map(foreign_currency, {*table.good_text("unit"), "" if in_euros else above})
    for currency in sorted({*table.good_text("currency"), *filter(None, units)}):
        if not means_nothing(currency) and not currency.upper().startswith(("EUR", "€")):
            raise InputError(f"Its currency is {currency[:20]!r}. Download the prices in EUR.")


def _eur_per_mwh(table: Table, names: tuple[str, ...]) -> Floats:
    unit, title = table.options.price_unit, table.titles[names[0]]
    distinct = dict.fromkeys(names)
    attach_units(table, *distinct)
    columns = dict(zip(distinct, read_numbers(table, *distinct, unit=unit), strict=True))
    prices = np.column_stack([columns[name] for name in names])
    table.reading["unit"] = column_unit(table, names[0], unit).name
    sizes = np.abs(prices[np.isfinite(prices)])
    is_stated = unit or named_unit(title)
    if not is_stated and len(sizes) >= _ENOUGH_TO_JUDGE and 0 < sizes.max() < _TINY_EUR_PER_MWH:
        raise InputError(
            f"The column {title!r} names no unit, and its prices are too small for "
            "EUR/MWh. Give --price-unit eur/kwh, or --price-unit eur/mwh if they are right."
        )
    return prices
