"""Priced intervals as a table or an ENTSO-E document gives them, and screening them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import DAY_SECONDS, FIRST_QUARTER_HOUR_DAY, MARKET_TIME, market_moment
from aggregator.fleet.merging import repeated_prices
from aggregator.fleet.screening import price_faults
from aggregator.market.prices import PriceSeries
from jobs.inputs.readers.verdicts import DUPLICATE, Verdicts

DISPUTED = "the source gives different prices for the same time"
OTHER_AUCTION = "EXAA's earlier auction (sequence 2), which `import early-prices` takes"
_COUPLED_AUCTION = "the coupled auction (sequence 1), which `import prices` takes"
# Where sequence 2 is another auction. Elsewhere it only repeats sequence 1.
TWO_AUCTION_ZONES = ("AT", "DE_LU", "DE_AT_LU")


@dataclass(frozen=True)
class PriceIntervals:
    """`eur_per_mwh` has one column for an auction, and two, long and short, for imbalance."""

    start: Floats
    minutes: Floats
    eur_per_mwh: Floats
    verdicts: Verdicts
    early: bool = False
    is_provisional: Bools | bool = False

    @property
    def market(self) -> str:
        auction = "early" if self.early else "day-ahead"
        return auction if self.eur_per_mwh.shape[1] == 1 else "imbalance"

    @property
    def predates_quarter_hours(self) -> Bools:
        """Which are shorter than an hour, on a day when the coupled auction was still hourly."""
        is_early = self.start < market_moment(FIRST_QUARTER_HOUR_DAY).timestamp()
        return is_early & (self.minutes < 60)

    def screen(self) -> None:
        """Set aside the rows that are impossible, repeated or contradicted."""
        self.verdicts.reject_each(price_faults(self.start, self.minutes, self.eur_per_mwh))
        rows = np.flatnonzero(self.verdicts.good)
        repeats, disputed = repeated_prices(*self._intervals(rows), self.eur_per_mwh[rows])
        self.verdicts.reject(rows[disputed], DISPUTED)
        self.verdicts.skip(rows[repeats], DUPLICATE)

    def series(self, chosen: Bools | bool = True) -> list[PriceSeries]:
        """The good rows among the `chosen` in order of time, once for each column."""
        rows = np.flatnonzero(self.verdicts.good & chosen)
        rows = rows[np.argsort(self.start[rows])]
        return [PriceSeries(*self._intervals(rows), prices) for prices in self.eur_per_mwh[rows].T]

    def _intervals(self, rows: Ints) -> tuple[Ints, Ints]:
        return self.start[rows].astype(np.int64), self.minutes[rows].astype(np.int64)


def keep_one_auction(verdicts: Verdicts, is_exaa: Bools, early: bool) -> None:
    """In a source with both auctions, skip the rows of the one that is not wanted."""
    verdicts.skip(is_exaa != early, _COUPLED_AUCTION if early else OTHER_AUCTION)


def market_days(seconds: Floats) -> Ints:
    """The delivery day of each instant, counted from 1970."""
    instants = pd.to_datetime(np.nan_to_num(seconds).astype(np.int64), unit="s", utc=True)
    wall = instants.tz_convert(MARKET_TIME).tz_localize(None).as_unit("s")
    return wall.to_numpy().astype(np.int64) // DAY_SECONDS
