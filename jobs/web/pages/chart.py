"""A site's planned load, its room and the price, as coordinates for the page's SVG."""

import math
from dataclasses import dataclass
from datetime import datetime

from aggregator.calendar import QUARTER_SECONDS, from_seconds, to_seconds
from jobs.dispatch.outlook import SiteOutlook

_FEWEST_QUARTERS, _MOST_QUARTERS, _TICKS = 16, 96, 5


@dataclass(frozen=True)
class LoadChart:
    """Both axes run from 0 to 100, and y downwards. `load`, `price` and `room` are SVG paths."""

    load: str
    price: str
    room: str
    peak_kw: float
    price_range: tuple[float, float] | None
    ticks: list[tuple[float, datetime]]

    @classmethod
    def of(cls, site: SiteOutlook, eur_per_mwh: list[float], now: datetime) -> "LoadChart":
        load_kw = site.load_kw[:_MOST_QUARTERS]
        quarters, first = max(len(load_kw), _FEWEST_QUARTERS), to_seconds(now) // QUARTER_SECONDS
        room_kw = [math.nan if kw is None else kw for kw in site.room_kw[:quarters]]
        room_kw += room_kw[-1:] * (quarters - len(room_kw))
        prices = eur_per_mwh[:quarters]
        known = [price for price in prices if math.isfinite(price)]
        lowest_kw, top_kw = (
            min(0, *load_kw),
            1.1 * max(1, *filter(math.isfinite, room_kw), *load_kw),
        )
        cheapest, dearest = min(known, default=0), max(known, default=0)
        every = 4 * math.ceil(quarters / 4 / _TICKS)

        def height(kw: float) -> float:
            return round(100 * (top_kw - kw) / (top_kw - lowest_kw), 1)

        def steps(heights: list[float]) -> str:
            path, move = [], "M"
            for at, y in enumerate(heights):
                if math.isfinite(y):
                    x, end = 100 * at / quarters, 100 * (at + 1) / quarters
                    path.append(f"{move}{x:.1f} {y:.1f}H{end:.1f}")
                move = "L" if math.isfinite(y) else "M"
            return "".join(path)

        return cls(
            f"{steps([*map(height, load_kw)])}V{height(0)}H0Z",
            steps([90 - 70 * (price - cheapest) / (dearest - cheapest or 1) for price in prices]),
            steps([*map(height, room_kw)]),
            max(load_kw),
            (cheapest, dearest) if known else None,
            [
                (round(100 * at / quarters, 1), from_seconds((first + at) * QUARTER_SECONDS))
                for at in range(-(first + 2) % 4 + 2, quarters - 2, every)
            ],
        )
