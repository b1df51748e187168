"""Reading the price curves of day-ahead (A44) and imbalance (A85) documents."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

import numpy as np

from aggregator.arrays import Floats
from aggregator.calendar import DAY_SECONDS
from aggregator.errors import InputError
from aggregator.fleet.screening import is_unset
from aggregator.zones import ZONES, Zone
from jobs.inputs.entsoe.documents import DAY_AHEAD, refuse_acknowledgement, text_of
from jobs.inputs.entsoe.errors import BrokenDocumentError
from jobs.inputs.readers import limits
from jobs.inputs.readers.intervals import (
    DISPUTED,
    OTHER_AUCTION,
    TWO_AUCTION_ZONES,
    PriceIntervals,
    market_days,
)
from jobs.inputs.readers.verdicts import Verdicts

_MINUTES = {"PT15M": 15, "PT30M": 30, "PT60M": 60, "PT1H": 60}
_DAY_AHEAD_CONTRACT = "A01"
_REPEATING_CURVE = "A03"
_LONG, _SHORT = "A04", "A05"
_LONGEST_PERIOD_SECONDS = 370 * DAY_SECONDS
# TenneT, Amprion, 50Hertz and TransnetBW. Germany has one imbalance price, published by each.
_GERMAN_AREAS = ("10YDE-EON------1", "10YDE-RWENET---I", "10YDE-VE-------2", "10YDE-ENBW-----N")

_INTRADAY = "an intraday auction, not the day-ahead one"
_ALL_ZERO = "every price of the day is zero, which stands for a day not yet auctioned"


@dataclass(frozen=True)
class _Curve:
    """One Period's prices of one category, and the TimeSeries that it belongs to."""

    series: Element
    category: str
    start: Floats
    minutes: int
    eur_per_mwh: Floats


def control_areas(zone: Zone, chosen: str | None) -> tuple[str, ...]:
    """The areas whose imbalance prices are the zone's. The first is the one to ask for."""
    usual = (*_GERMAN_AREAS, zone.eic) if zone.country == "DE" else (zone.eic,)
    return (chosen, *usual) if chosen else usual


def read_curves(
    documents: Sequence[Element], zone: Zone, control_area: str | None
) -> PriceIntervals:
    """The screened intervals of documents of one kind, such as the pages of one answer."""
    for document in documents:
        refuse_acknowledgement(document)
    if documents[0].tag == DAY_AHEAD:
        return _day_ahead(_curves(documents, "A44", "price.amount"), zone)
    areas = control_areas(zone, control_area)
    for document in documents:
        _check_control_area(document, areas)
    return _imbalance(_curves(documents, "A85", "imbalance_Price.amount"))


def _day_ahead(curves: list[_Curve], zone: Zone) -> PriceIntervals:
    for curve in curves:
        _check_zone(curve.series, zone)
    sizes = [len(curve.start) for curve in curves]
    rows = PriceIntervals(
        _joined([curve.start for curve in curves]),
        np.repeat([float(curve.minutes) for curve in curves], sizes),
        _joined([curve.eur_per_mwh for curve in curves])[:, None],
        Verdicts(sum(sizes)),
    )
    verdicts, days = rows.verdicts, market_days(rows.start)
    contracts = np.repeat(_fields(curves, "contract_MarketAgreement.type"), sizes)
    verdicts.skip(~np.isin(contracts, ("", _DAY_AHEAD_CONTRACT)), _INTRADAY)
    if zone.name in TWO_AUCTION_ZONES:
        position = "classificationSequence_AttributeInstanceComponent.position"
        sequences = np.repeat(_fields(curves, position), sizes)
        verdicts.skip(~np.isin(sequences, ("", "1")), OTHER_AUCTION)
        # Old documents name no sequence. While the coupled auction was hourly, the rest was EXAA's.
        hourly = np.isin(days, days[verdicts.good & (rows.minutes == 60)])
        verdicts.skip((sequences == "") & hourly & rows.predates_quarter_hours, OTHER_AUCTION)
    priced = days[verdicts.good & (rows.eur_per_mwh[:, 0] != 0)]
    verdicts.reject(~np.isin(days, priced), _ALL_ZERO)
    rows.screen()
    # Two curves that differ anywhere cannot be trusted where they happen to agree.
    verdicts.reject(np.isin(days, days[verdicts.reasons == DISPUTED]), DISPUTED)
    return rows


def _imbalance(curves: list[_Curve]) -> PriceIntervals:
    """Pair each interval's long and short price. A price with no category is both."""
    sides: dict[tuple[float, int], tuple[list[float], list[float]]] = {}
    for curve in curves:
        for start, price in zip(curve.start.tolist(), curve.eur_per_mwh.tolist(), strict=True):
            long, short = sides.setdefault((start, curve.minutes), ([], []))
            if curve.category in ("", _LONG):
                long.append(price)
            if curve.category in ("", _SHORT):
                short.append(price)
    table = np.array(
        [
            (*interval, long, short)
            for interval, (longs, shorts) in sides.items()
            for long, short in _extremes(longs or [np.nan], shorts or [np.nan])
        ]
    ).reshape(-1, 4)
    rows = PriceIntervals(table[:, 0], table[:, 1], table[:, 2:], Verdicts(len(table)))
    rows.screen()
    return rows


def _extremes(longs: list[float], shorts: list[float]) -> set[tuple[float, float]]:
    """One pair where the curves agree, and two that contradict each other where they do not."""
    return {(min(longs), min(shorts)), (max(longs), max(shorts))}


def _curves(documents: Sequence[Element], document_type: str, amount: str) -> list[_Curve]:
    curves = []
    intervals = 0
    for document in documents:
        if (found := text_of(document, "type")) not in ("", document_type):
            raise InputError(f"It is a document of type {found[:20]!r}. Prices are A44 or A85.")
        for series in document.iter("TimeSeries"):
            _check_unit(series)
            for period in series.iter("Period"):
                for curve in _period_curves(series, period, amount):
                    intervals += len(curve.start)
                    limits.check_limit(intervals, limits.ROWS, "prices")
                    curves.append(curve)
    return curves


def _period_curves(series: Element, period: Element, amount: str) -> Iterator[_Curve]:
    starts, minutes = _intervals_of(period)
    by_category: dict[str, dict[int, float]] = {}
    for point in period.iter("Point"):
        points = by_category.setdefault(text_of(point, "imbalance_Price.category"), {})
        position, price = _point(point, amount)
        if not 1 <= position <= len(starts) or points.setdefault(position, price) != price:
            raise BrokenDocumentError(f"Position {position} is given twice or outside its Period.")
    for category, points in by_category.items():
        positions = np.array(sorted(points))
        prices = np.array([points[position] for position in positions.tolist()])
        if text_of(series, "curveType") == _REPEATING_CURVE:
            prices = np.repeat(prices, np.diff(np.r_[positions, len(starts) + 1]))
            positions = np.arange(positions[0], len(starts) + 1)
        yield _Curve(series, category, starts[positions - 1], minutes, prices)


def _intervals_of(period: Element) -> tuple[Floats, int]:
    resolution = text_of(period, "resolution")
    if resolution not in _MINUTES:
        raise InputError(f"Its resolution is {resolution[:20]!r}, not 15, 30 or 60 minutes.")
    start, end = (_seconds(text_of(period, f"timeInterval/{edge}")) for edge in ("start", "end"))
    if not 0 < end - start <= _LONGEST_PERIOD_SECONDS or is_unset(np.array([start])).any():
        raise BrokenDocumentError("A Period is empty, over a year long, or not in this century.")
    step = 60 * _MINUTES[resolution]
    return np.arange(start, end - step + 1, step), _MINUTES[resolution]


def _seconds(text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise BrokenDocumentError(f"A Period's time is {text[:40]!r}, not ISO 8601.") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _point(point: Element, amount: str) -> tuple[int, float]:
    position, price = text_of(point, "position"), text_of(point, amount)
    try:
        if np.isfinite(float(price)):
            return int(position), float(price)
    except ValueError:
        pass
    raise BrokenDocumentError(
        f"The Point at position {position[:20]!r} has the {amount} {price[:20]!r}. "
        "Both must be numbers."
    )


def _check_unit(series: Element) -> None:
    currency = text_of(series, "currency_Unit.name").upper() or "EUR"
    unit = text_of(series, "price_Measure_Unit.name").upper() or "MWH"
    if (currency, unit) != ("EUR", "MWH"):
        raise InputError(
            f"Its currency and unit are {currency[:20]}/{unit[:20]}, and only EUR/MWh is read. "
            "Convert the prices and import them as CSV."
        )


def _check_zone(series: Element, zone: Zone) -> None:
    for side in ("in", "out"):
        if (eic := text_of(series, f"{side}_Domain.mRID")) not in ("", zone.eic):
            raise InputError(
                f"It holds prices of the zone {_area_name(eic)}, but this installation's zone is "
                f"{zone.name} ({zone.eic})."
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


def _fields(curves: list[_Curve], name: str) -> list[str]:
    return [text_of(curve.series, name)[:20] for curve in curves]


def _joined(parts: list[Floats]) -> Floats:
    return np.concatenate([np.zeros(0), *parts])
