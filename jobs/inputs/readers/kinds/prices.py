"""Prices in tables: our own, ENTSO-E's two web exports, OMIE's and others like them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from aggregator.arrays import Floats, Names
from aggregator.calendar import HOUR_SECONDS
from aggregator.errors import InputError
from aggregator.fleet.screening import PERIOD_MINUTES, is_unset
from aggregator.zones import ZONES, Zone
from jobs.inputs.readers.cells.numbers import attach_units, column_unit, read_numbers
from jobs.inputs.readers.cells.shapes import means_nothing
from jobs.inputs.readers.intervals import (
    OTHER_AUCTION,
    TWO_AUCTION_ZONES,
    PriceIntervals,
    market_days,
)
from jobs.inputs.readers.tables.layout import Column, Layout
from jobs.inputs.readers.tables.names import bare_name, squashed
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.tables.units import EUR_PER_MWH, MINUTES, named_unit
from jobs.inputs.readers.times.clocks import named_clock
from jobs.inputs.readers.times.instants import Times, read_times, require_time_of_day
from jobs.inputs.readers.times.split_columns import join_dates_and_times

_LONG, _SHORT = "long_eur_per_mwh", "short_eur_per_mwh"
PRICES = Layout(
    "prices",
    (
        Column(
            "start",
            "start timestamp mtu datetime starttime periodstart deliverystart intervalstart from "
            "time zeit zeitstempel tijd",
            is_time=True,
        ),
        Column("start_date", "startdate date deliverydate day datum"),
        Column("end", "end to until endtime periodend deliveryend intervalend"),
        Column("minutes", unit=MINUTES),
        Column(
            "eur_per_mwh",
            "eurmwh eurperkwh eurkwh ctkwh dayaheadprice dayahead spotprice price preis prijs prix "
            "precio prezzo pris",
            EUR_PER_MWH,
        ),
        Column(_LONG, "long longprice pricelong", EUR_PER_MWH),
        Column(_SHORT, "short shortprice priceshort", EUR_PER_MWH),
        Column("unit"),
        Column("currency"),
        Column("zone", "biddingzone area pricearea"),
        Column("sequence"),
    ),
    required=(("start", "start_date"), ("eur_per_mwh", _LONG), ("eur_per_mwh", _SHORT)),
)
EARLY_PRICES = replace(PRICES, kind="early-prices")
# ENTSO-E's names for the zones that we spell otherwise.
_WEB_NAMES = {
    "itnorth": "IT_NORD",
    "itcentrenorth": "IT_CNOR",
    "itcentresouth": "IT_CSUD",
    "itsouth": "IT_SUD",
    "itcalabria": "IT_CALA",
    "itsicily": "IT_SICI",
    "itsardinia": "IT_SARD",
    "de": "DE_LU",
}
# No European clock is behind UTC, so 00:00-01:00 is a range and not a time with an offset.
_RANGE_DASH = re.compile(
    r" [-–] |(?<=\d[:.]\d\d)(?<!T\d\d:\d\d)(?<!:\d\d[:.]\d\d)[-–](?=\d\d?[:.]\d\d$)"
)
_HOUR_AND_MINUTE = re.compile(r"(\d\d?):(\d\d)")
_ZONE_LABEL = re.compile(r"BZN\|[\w()-]+", re.IGNORECASE)
# A day's worth of prices that all lie within this of zero is not in EUR/MWh.
_TINY_EUR_PER_MWH = 2
_ENOUGH_TO_JUDGE = 20


def read_prices(table: Table) -> PriceIntervals:
    """The table's rows, screened."""
    _check_zone(table)
    _check_currency(table)
    has_two_auctions = table.calendar.zone.name in TWO_AUCTION_ZONES
    if has_two_auctions:
        other = [bool(re.search("[2-9]", cell)) for cell in table.text("sequence")]
        table.verdicts.skip(np.array(other, dtype=bool), OTHER_AUCTION)
    _split_ranges(table)
    times = _times(table)
    start = _resolve_repeated_hour(times)
    prices = _eur_per_mwh(table)
    table.verdicts.skip(np.isfinite(start) & np.isnan(prices).all(axis=1), "no price is given")
    table.verdicts.reject(times.in_skipped_hour, "the time is in spring's skipped hour")
    intervals = PriceIntervals(
        start, _minutes(table, start), prices, table.verdicts, table.layout is EARLY_PRICES
    )
    if has_two_auctions and _is_web_export(table) and "sequence" not in table:
        # The old web export tells the two auctions apart only by their resolution.
        table.verdicts.skip(intervals.predates_quarter_hours, OTHER_AUCTION)
    intervals.screen()
    return intervals


def _is_web_export(table: Table) -> bool:
    """ENTSO-E heads its times with MTU, for market time unit."""
    return bare_name(table.titles.get("start", "")) == "mtu"


def _split_ranges(table: Table) -> None:
    """Make a start and an end of cells such as "00:00 - 00:15"."""
    parts = [_RANGE_DASH.split(cell) for cell in table.text("start")]
    if any(len(part) > 1 for part in parts):
        table.cells["start"] = np.array([part[0] for part in parts], dtype=object)
        table.cells["end"] = np.array([part[-1] for part in parts], dtype=object)


def _times(table: Table) -> Times:
    join_dates_and_times(table, {"start": "start_date"})
    if _is_web_export(table):
        table.name_source("ENTSO-E web export")
        clock = named_clock(table.header.preamble)
        (times,) = read_times(table, "start", clock=clock, order="day-first")
    else:
        (times,) = read_times(table, "start")
    require_time_of_day(table, "start", times)
    return times


def _resolve_repeated_hour(times: Times) -> Floats:
    """On a local clock each time of that hour comes twice. The file's order says which is which."""
    known = times.early[np.isfinite(times.early)]
    again = pd.Series(times.early).duplicated().to_numpy()
    if len(known) and known[0] > known[-1]:
        again = pd.Series(times.early).duplicated(keep="last").to_numpy()
    return np.where(again, times.late, times.early)


def _minutes(table: Table, start: Floats) -> Floats:
    """Each period's length as stated, else by its end, else by the rows around it."""
    minutes = read_numbers(table, "minutes")[0]
    if "end" in table:
        # Across a change of the clock this is no usual length, and so is not used.
        span = (_minute_of_day(table.text("end")) - _minute_of_day(table.text("start"))) % (24 * 60)
        minutes = np.where(np.isnan(minutes) & np.isin(span, PERIOD_MINUTES), span, minutes)
    return np.where(np.isnan(minutes), _usual_minutes(start), minutes)


def _minute_of_day(cells: Names) -> Floats:
    found = map(_HOUR_AND_MINUTE.search, cells)
    return np.array([60 * int(time[1]) + int(time[2]) if time else np.nan for time in found])


def _usual_minutes(start: Floats) -> Floats:
    """For each row, the commonest step between the rows of its delivery day, an hour at most."""
    start = np.where(is_unset(start), np.nan, start)
    ordered = np.unique(start[np.isfinite(start)])
    steps = pd.DataFrame({"day": market_days(ordered[:-1]), "seconds": np.diff(ordered)})
    steps = steps[steps["seconds"] <= HOUR_SECONDS]
    counts = steps.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    commonest = counts.reset_index().drop_duplicates("day").set_index("day")["seconds"]
    days = market_days(start)
    # With no step to go by, the longest period on which all the starts lie.
    fitting = np.gcd.reduce(ordered.astype(np.int64), initial=HOUR_SECONDS)
    every_day = commonest.reindex(np.unique(days)).ffill().bfill().fillna(fitting)
    return every_day.reindex(days).to_numpy(dtype=np.float64) / 60


def _check_zone(table: Table) -> None:
    """Refuse a file of other zones, and skip their rows in a file of several."""
    ours = table.calendar.zone
    if "zone" in table:
        named = set(table.text("zone")[table.verdicts.good]) - {""}
    else:
        named = set(_ZONE_LABEL.findall(" ".join([table.header.preamble, *table.header.cells])))
    others = sorted(name for name in named if not _is_name_of(name, ours))
    if others and len(others) == len(named):
        raise InputError(
            f"It holds prices of the zone {others[0][:40]!r}, but this installation's zone is "
            f"{ours.name}."
        )
    table.verdicts.skip(np.isin(table.text("zone"), others), "the price of another zone")


def _is_name_of(name: str, zone: Zone) -> bool:
    letters = squashed(name.rpartition("|")[2])
    spelled = ZONES[_WEB_NAMES[letters]].name if letters in _WEB_NAMES else letters
    return squashed(spelled) in (squashed(zone.name), squashed(zone.eic))


def _check_currency(table: Table) -> None:
    for currency in sorted(set(table.text("currency")[table.verdicts.good])):
        if not means_nothing(currency) and not currency.upper().startswith(("EUR", "€")):
            raise InputError(f"Its currency is {currency[:20]!r}. Convert the prices to EUR.")


def _eur_per_mwh(table: Table) -> Floats:
    """One column for day-ahead prices, or two for imbalance prices."""
    names = ("eur_per_mwh",) if "eur_per_mwh" in table else (_LONG, _SHORT)
    unit, title = table.options.price_unit, table.titles[names[0]]
    attach_units(table, *names)
    prices = np.column_stack(read_numbers(table, *names, unit=unit))
    table.reading["unit"] = column_unit(table, names[0], unit).name
    sizes = np.abs(prices[np.isfinite(prices)])
    is_stated = unit or named_unit(title)
    if not is_stated and len(sizes) >= _ENOUGH_TO_JUDGE and 0 < sizes.max() < _TINY_EUR_PER_MWH:
        raise InputError(
            f"The column {title!r} names no unit, and its prices are too small for "
            "EUR/MWh. Give --price-unit eur/kwh, or --price-unit eur/mwh if they are right."
        )
    return prices
