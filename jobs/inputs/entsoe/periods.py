"""Taking a document's TimeSeries apart into curves of prices in EUR/MWh."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

import numpy as np

from aggregator.arrays import Floats
from aggregator.calendar import DAY_SECONDS
from aggregator.errors import InputError
from aggregator.fleet.screening import is_unset
from jobs.inputs.entsoe.documents import text_of
from jobs.inputs.entsoe.errors import BrokenDocumentError, ForeignCurrencyError
from jobs.inputs.readers import limits

_MINUTES = {"PT15M": 15, "PT30M": 30, "PT60M": 60, "PT1H": 60}
_REPEATING_CURVE = "A03"
_LONGEST_PERIOD_SECONDS = 370 * DAY_SECONDS


@dataclass(frozen=True)
class Curve:
    """One Period's prices of one category, and the TimeSeries that it belongs to."""

    series: Element
    category: str
    start: Floats
    minutes: int
    eur_per_mwh: Floats


def curves_of(
    documents: Sequence[Element], document_type: str, amount: str, rates: Mapping[str, float]
) -> list[Curve]:
    """`amount` is the element that holds a price, and `rates` say what one euro costs."""
    curves = []
    intervals = 0
    for document in documents:
        if (found := text_of(document, "type")) not in ("", document_type):
            raise InputError(f"It is a document of type {found[:20]!r}. Prices are A44 or A85.")
        for series in document.iter("TimeSeries"):
            rate = _rate(series, rates)
            for period in series.iter("Period"):
                for curve in _period_curves(series, period, amount, rate):
                    intervals += len(curve.start)
                    limits.check_limit(intervals, limits.ROWS, "prices")
                    curves.append(curve)
    return curves


def _period_curves(series: Element, period: Element, amount: str, rate: float) -> Iterator[Curve]:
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
        prices = prices if rate == 1 else (prices / rate).round(2)
        if text_of(series, "curveType") == _REPEATING_CURVE:
            prices = np.repeat(prices, np.diff(np.r_[positions, len(starts) + 1]))
            positions = np.arange(positions[0], len(starts) + 1)
        yield Curve(series, category, starts[positions - 1], minutes, prices)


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


def _rate(series: Element, rates: Mapping[str, float]) -> float:
    """What one euro costs in the series' currency."""
    currency = text_of(series, "currency_Unit.name").upper()[:20] or "EUR"
    if (unit := text_of(series, "price_Measure_Unit.name").upper() or "MWH") != "MWH":
        raise InputError(f"Its prices are per {unit[:20]!r}. Convert them and import them as CSV.")
    if currency != "EUR" and currency not in rates:
        raise ForeignCurrencyError(
            f"Its prices are in {currency}. To convert them, set what one euro costs: "
            f"entsoe.exchange_rates = {{{currency} = RATE}}.",
            currency,
        )
    return 1 if currency == "EUR" else rates[currency]
