"""The intervals that count in day-ahead (A44) and imbalance (A85) documents."""

from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element

import numpy as np

from aggregator.arrays import Bools, Floats
from aggregator.errors import InputError
from aggregator.fleet.merging import meets
from aggregator.zones import ZONES, Zone
from jobs.inputs.entsoe.documents import DAY_AHEAD, SEQUENCE, refuse_acknowledgement, text_of
from jobs.inputs.entsoe.periods import Curve, curves_of
from jobs.inputs.readers.intervals import (
    DISPUTED,
    TWO_AUCTION_ZONES,
    PriceIntervals,
    keep_one_auction,
    market_days,
)
from jobs.inputs.readers.verdicts import Verdicts

_DAY_AHEAD_CONTRACT = "A01"
_LONG, _SHORT = "A04", "A05"
# A document's status. One that names none is final.
_FINAL = ("", "A02")
_CANCELLED_OR_WITHDRAWN = ("A09", "A13")
# Other areas with a zone's imbalance price, by the zone's name or else its country.
_IMBALANCE_AREAS = {
    # The country, then TenneT, Amprion, 50Hertz and TransnetBW, which all have one price.
    "DE": (
        "10Y1001A1001A83F",
        *("10YDE-EON------1", "10YDE-RWENET---I", "10YDE-VE-------2", "10YDE-ENBW-----N"),
    ),
    # Italy's two macro-zones.
    "IT_NORD": ("10Y1001A1001A84D",),
    "IT": ("10Y1001A1001A85B",),
}

_INTRADAY = "an intraday auction, not the day-ahead one"
_ALL_ZERO = "every price of the day is zero, which stands for a day not yet auctioned"
_SUPERSEDED = "a provisional price, and the final one is there too"


def control_areas(zone: Zone, chosen: str | None) -> tuple[str, ...]:
    """The areas whose imbalance prices are the zone's, in the order in which to ask for them."""
    others = _IMBALANCE_AREAS.get(zone.name) or _IMBALANCE_AREAS.get(zone.country, ())
    return tuple(dict.fromkeys(filter(None, (chosen, *others, zone.eic))))


def read_curves(
    documents: Sequence[Element],
    zone: Zone,
    control_area: str | None,
    rates: Mapping[str, float] | None = None,
    *,
    early: bool = False,
) -> PriceIntervals:
    """The screened intervals of documents of one kind, such as the pages of one answer.

    With `early` they are those of EXAA's auction, whatever the zone.
    """
    for document in documents:
        refuse_acknowledgement(document)
    if documents[0].tag == DAY_AHEAD:
        return _day_ahead(curves_of(documents, "A44", "price.amount", rates or {}), zone, early)
    if early:
        raise InputError("It holds imbalance prices. Use `aggregator import prices`.")
    final: list[Curve] = []
    provisional: list[Curve] = []
    for document in documents:
        _check_control_area(document, control_areas(zone, control_area))
        if (status := text_of(document, "docStatus/value")) not in _CANCELLED_OR_WITHDRAWN:
            curves = curves_of([document], "A85", "imbalance_Price.amount", rates or {})
            (final if status in _FINAL else provisional).extend(curves)
    return _imbalance(_pairs(final), _pairs(provisional))


def _day_ahead(curves: list[Curve], zone: Zone, early: bool) -> PriceIntervals:
    for curve in curves:
        _check_zone(curve.series, zone, early)
    sizes = [len(curve.start) for curve in curves]
    rows = PriceIntervals(
        _joined([curve.start for curve in curves]),
        np.repeat([float(curve.minutes) for curve in curves], sizes),
        _joined([curve.eur_per_mwh for curve in curves])[:, None],
        Verdicts(sum(sizes)),
        early,
    )
    verdicts, days = rows.verdicts, market_days(rows.start)
    contracts = np.repeat(_fields(curves, "contract_MarketAgreement.type"), sizes)
    verdicts.skip(~np.isin(contracts, ("", _DAY_AHEAD_CONTRACT)), _INTRADAY)
    if early or zone.name in TWO_AUCTION_ZONES:
        sequences = np.repeat(_fields(curves, SEQUENCE), sizes)
        is_first = np.isin(sequences, ("", "1"))
        # Old documents name no sequence. While the coupled auction was hourly, the rest was EXAA's.
        hourly = np.isin(days, days[verdicts.good & is_first & (rows.minutes == 60)])
        unnamed = (sequences == "") & (hourly | early) & rows.predates_quarter_hours
        keep_one_auction(verdicts, ~is_first | unnamed, early)
    priced = days[verdicts.good & (rows.eur_per_mwh[:, 0] != 0)]
    verdicts.reject(~np.isin(days, priced), _ALL_ZERO)
    rows.screen()
    # Two curves that differ anywhere cannot be trusted where they happen to agree.
    verdicts.reject(np.isin(days, days[verdicts.reasons == DISPUTED]), DISPUTED)
    return rows


def _imbalance(final: Floats, provisional: Floats) -> PriceIntervals:
    table = np.vstack([final, provisional])
    is_provisional: Bools = np.arange(len(table)) >= len(final)
    start, minutes, prices = table[:, 0], table[:, 1], table[:, 2:]
    rows = PriceIntervals(start, minutes, prices, Verdicts(len(table)), False, is_provisional)
    begin, end = start.astype(np.int64), (start + 60 * minutes).astype(np.int64)
    whole = ~is_provisional & np.isfinite(prices).all(axis=1)
    rows.verdicts.skip(is_provisional & meets(begin, end, begin[whole], end[whole]), _SUPERSEDED)
    rows.screen()
    return rows


def _pairs(curves: list[Curve]) -> Floats:
    """Rows of start, minutes, long and short price, in order. A price with no category is both."""
    sides: dict[tuple[float, int], tuple[list[float], list[float]]] = {}
    for curve in curves:
        for start, price in zip(curve.start.tolist(), curve.eur_per_mwh.tolist(), strict=True):
            long, short = sides.setdefault((start, curve.minutes), ([], []))
            if curve.category in ("", _LONG):
                long.append(price)
            if curve.category in ("", _SHORT):
                short.append(price)
    return np.array(
        [
            (*interval, long, short)
            for interval, (longs, shorts) in sorted(sides.items())
            for long, short in _extremes(longs or [np.nan], shorts or [np.nan])
        ]
    ).reshape(-1, 4)


def _extremes(longs: list[float], shorts: list[float]) -> set[tuple[float, float]]:
    """One pair where the curves agree, and two that contradict each other where they do not."""
    return {(min(longs), min(shorts)), (max(longs), max(shorts))}


def _check_zone(series: Element, zone: Zone, early: bool) -> None:
    wanted = [ZONES[name].eic for name in TWO_AUCTION_ZONES] if early else [zone.eic]
    for side in ("in", "out"):
        if (eic := text_of(series, f"{side}_Domain.mRID")) not in ("", *wanted):
            ours = f"this installation's zone is {zone.name} ({zone.eic})"
            raise InputError(
                f"It holds prices of the zone {_area_name(eic)}, but "
                f"{'early prices are sequence 2 of DE_LU or AT' if early else ours}."
            )


def _check_control_area(document: Element, areas: tuple[str, ...]) -> None:
    for name in ("area_Domain.mRID", "controlArea_Domain.mRID"):
        if (eic := text_of(document, name)) not in ("", *areas):
            raise InputError(
                f"It holds imbalance prices of {_area_name(eic)}, not of this installation's zone. "
                "If that is your control area, set entsoe.control_area to its code."
            )


def _area_name(eic: str) -> str:
    names = [f"{zone.name} ({eic})" for zone in ZONES.values() if zone.eic == eic]
    return names[0] if names else repr(eic[:20])


def _fields(curves: list[Curve], name: str) -> list[str]:
    return [text_of(curve.series, name)[:20] for curve in curves]


def _joined(parts: list[Floats]) -> Floats:
    return np.concatenate([np.zeros(0), *parts])
