"""What the parts of one fetch share: the client, the days that lack prices, and storing answers."""

import logging
from collections.abc import Callable
from datetime import date, datetime
from xml.etree.ElementTree import Element

from sqlmodel import Session

from aggregator.calendar import ONE_DAY, market_moment, to_seconds
from aggregator.errors import AggregatorError, InputError
from aggregator.fleet.merging import Fate
from aggregator.market.prices import PriceSeries
from jobs.inputs.entsoe.client import Client
from jobs.inputs.entsoe.curves import read_curves
from jobs.inputs.entsoe.errors import BrokenDocumentError
from jobs.inputs.readers.verdicts import DUPLICATE
from jobs.inputs.storing_prices import doubtful_zeros, store_intervals
from jobs.installation import Installation
from jobs.timetable import days_not_covered

logger = logging.getLogger(__name__)

Span = tuple[datetime, datetime]
Reader = Callable[[Session, datetime, datetime], PriceSeries]


class Fetching:
    """With `again`, stored days are asked for too. `remarks` say why intervals were left out."""

    def __init__(
        self,
        installation: Installation,
        now: datetime,
        budget_seconds: float | None,
        *,
        again: bool = False,
    ) -> None:
        self.settings, self.database = installation.settings, installation.database
        self.client = Client(self.settings.entsoe, budget_seconds)
        self.now, self._again = now, again
        self.remarks = set[str]()

    def wanted(self, days: list[date], read: Reader) -> list[date]:
        return days if self._again else self.lacking(days, read)

    def lacking(self, days: list[date], read: Reader) -> list[date]:
        """Those of the days, which are in order, that stored prices do not wholly cover."""
        if not days:
            return []
        with self.database.reading() as session:
            return days_not_covered(read(session, *span_of_days(days[0], days[-1])), days)

    def store(self, documents: list[Element], span: Span, *, early: bool = False) -> int:
        """Store the part that was asked for. Gives how many intervals were new or different."""
        if not documents:
            return 0
        zone, entsoe = self.settings.calendar.zone, self.settings.entsoe
        try:
            rows = read_curves(
                documents, zone, entsoe.control_area, entsoe.exchange_rates, early=early
            )
        except BrokenDocumentError:
            raise
        except InputError as error:
            raise AggregatorError(f"ENTSO-E's answer was refused. {error}") from error
        self.remarks.update(set(rows.verdicts.reasons) - {"", DUPLICATE})
        since, until = map(to_seconds, span)
        rows.verdicts.skip((rows.start < since) | (rows.start >= until), "not asked for")
        for warning in doubtful_zeros(rows):
            logger.warning("%s", warning)
        with self.database.writing() as session:
            return int((store_intervals(session, rows, self.now) != Fate.UNCHANGED).sum())


def span_of_days(first: date, last: date) -> Span:
    return market_moment(first), market_moment(last + ONE_DAY)
