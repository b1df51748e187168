"""What a load costs against a position."""

from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Floats
from aggregator.moved import keep_old_names


@dataclass(frozen=True)
class MarketPrices:
    """The true prices of each period in EUR/MWh. `long` is paid for surplus."""

    day_ahead: Floats
    short: Floats
    long: Floats

    @classmethod
    def around(cls, day_ahead: Floats, spread: float) -> "MarketPrices":
        return cls(day_ahead, day_ahead + spread, day_ahead - spread)

    def with_published(self, short: Floats, long: Floats) -> "MarketPrices":
        """Published imbalance prices wherever they are not NaN."""
        missing = np.isnan(short) | np.isnan(long)
        short, long = np.where(missing, self.short, short), np.where(missing, self.long, long)
        return MarketPrices(self.day_ahead, short, long)


@dataclass(frozen=True)
class Bill:
    """What a load cost against a position, by period."""

    bought_kwh: Floats
    sold_kwh: Floats
    short_kwh: Floats
    surplus_kwh: Floats
    day_ahead_eur: Floats
    imbalance_eur: Floats

    @classmethod
    def of(cls, position_kw: Floats, load_kw: Floats, tariff: MarketPrices, hours: float) -> "Bill":
        position_kwh, excess_kwh = position_kw * hours, (load_kw - position_kw) * hours
        short_kwh, surplus_kwh = excess_kwh.clip(0), (-excess_kwh).clip(0)
        return cls(
            bought_kwh=position_kwh.clip(0),
            sold_kwh=(-position_kwh).clip(0),
            short_kwh=short_kwh,
            surplus_kwh=surplus_kwh,
            day_ahead_eur=position_kwh * tariff.day_ahead / 1000,
            imbalance_eur=(short_kwh * tariff.short - surplus_kwh * tariff.long) / 1000,
        )

    @property
    def total_eur(self) -> float:
        return float(self.day_ahead_eur.sum() + self.imbalance_eur.sum())


keep_old_names(__name__)
