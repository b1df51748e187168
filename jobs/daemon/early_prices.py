"""The duty of fetching tomorrow's early prices, in time for the bid to be revised."""

from datetime import datetime, timedelta

from aggregator.market.early import cleared_at
from jobs.bidding.forecast import has_early_prices
from jobs.daemon.duty import Duty
from jobs.inputs.early_prices import add_early_prices, early_days
from jobs.inputs.entsoe.fetching import Fetching
from jobs.timetable import tomorrow

_BUDGET_SECONDS = 60


class EarlyPrices(Duty):
    """Due from their auction to our gate. If they never come, nothing is amiss: the bid stands."""

    name = "early-prices"
    pause_after_success = timedelta(minutes=2)
    is_recorded = False

    def is_due(self, now: datetime) -> bool:
        day, entsoe = tomorrow(now), self.settings.entsoe
        if not (entsoe.token and entsoe.early_prices):
            return False
        if not cleared_at(day) <= now < self.settings.calendar.gate(day):
            return False
        with self.database.reading() as session:
            return not has_early_prices(session, day)

    def run(self, now: datetime) -> str:
        job = Fetching(self.installation, now, _BUDGET_SECONDS)
        return f"Fetched {add_early_prices(job, early_days(now))} early prices."
