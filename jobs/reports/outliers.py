"""Price spikes and costly days, each judged against the four weeks before it."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from statistics import median

import numpy as np
from sqlmodel import Session

from aggregator.calendar import ONE_DAY, days_between, from_seconds, market_moment, to_seconds
from db.market.prices import read_prices
from jobs.common.leading_bids import Settled, is_hindsight
from jobs.common.phrases import count
from jobs.reports.document import Action
from jobs.reports.steering import Steering
from jobs.reports.wording import clock, money, price, short_day
from jobs.settings import Settings

_USUAL_SPAN = timedelta(weeks=4)
_FEWEST_USUAL_DAYS = 3
_SEVERAL_TIMES = 3
# Among prices or costs near zero, a large ratio is no news.
_LEAST_SPIKE_EUR_PER_MWH, _LEAST_EXCESS_EUR = 300, 5


def price_spikes(session: Session, settings: Settings, first: date, last: date) -> Iterator[Action]:
    """The day-ahead price that lies furthest from zero, if it is several times the usual peak."""
    prices = read_prices(session, market_moment(first - _USUAL_SPAN), market_moment(last + ONE_DAY))
    peaks: dict[date, tuple[float, int]] = {}
    for day in days_between(first - _USUAL_SPAN, last):
        own = prices.between(*(to_seconds(market_moment(each)) for each in (day, day + ONE_DAY)))
        if len(own):
            at = np.abs(own.eur_per_mwh).argmax()
            peaks[day] = float(own.eur_per_mwh[at]), int(own.start[at])
    spikes = []
    for day, (peak, start) in peaks.items():
        earlier = [abs(peaks[each][0]) for each in peaks if day - _USUAL_SPAN <= each < day]
        if day >= first and len(earlier) >= _FEWEST_USUAL_DAYS:
            usual = median(earlier)
            if abs(peak) >= max(_SEVERAL_TIMES * usual, _LEAST_SPIKE_EUR_PER_MWH):
                spikes.append((abs(peak), peak, usual, day, start))
    if spikes:
        _, peak, usual, day, start = max(spikes)
        when = clock(from_seconds(start), settings.calendar.timezone)
        yield Action(
            f"Price spike of {price(peak)} on {short_day(day)}",
            f"It is at {when}; a day's peak is usually {price(usual)}.{_others(len(spikes))} "
            "Check the price against the exchange's, and what the fleet draws then.",
        )


def costly_days(steering: Steering, settled: Sequence[Settled], first: date) -> Iterator[Action]:
    """The costliest day from `first` on that cost several times the usual, if there is one."""
    costly = []
    for bid, settlement in settled:
        cost_eur = steering.cost_eur([(bid, settlement)])
        usual_eur = _usual_eur(steering, settled, (bid, settlement)) if bid.day >= first else None
        if usual_eur is not None and cost_eur >= max(
            _SEVERAL_TIMES * usual_eur, usual_eur + _LEAST_EXCESS_EUR
        ):
            costly.append((cost_eur, bid.day, usual_eur, settlement))
    if costly:
        cost_eur, day, usual_eur, settlement = max(costly)
        yield Action(
            f"{short_day(day)} cost several times the usual",
            f"{money(cost_eur)} against {money(usual_eur)}. As settled, "
            f"{money(settlement.day_ahead_eur)} went to the auction and "
            f"{money(settlement.imbalance_eur)} to imbalance.{_others(len(costly))} "
            "Check the day's prices, its bid and its sessions.",
        )


def _usual_eur(steering: Steering, settled: Sequence[Settled], judged: Settled) -> float | None:
    """The median of the days before, or of the same weekdays if the fleet is busier on those."""
    day, had_hindsight = judged[0].day, is_hindsight(judged[1])
    earlier = {
        bid.day: abs(steering.cost_eur([(bid, each)]))
        for bid, each in settled
        if day - _USUAL_SPAN <= bid.day < day and is_hindsight(each) == had_hindsight
    }
    if len(earlier) < _FEWEST_USUAL_DAYS:
        return None
    alike = [eur for each, eur in earlier.items() if each.weekday() == day.weekday()]
    return max(median(earlier.values()), median(alike or [0.0]))


def _others(found: int) -> str:
    return f" This also happened on {count(found - 1, 'other day')}." if found > 1 else ""
