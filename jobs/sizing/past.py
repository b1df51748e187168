"""Reading the days on which a connection is sized, once for all its sizes."""

import logging
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from difflib import get_close_matches

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Bools, Floats, Names, totals
from aggregator.calendar import ONE_DAY, days_between, from_seconds, market_day, market_moment
from aggregator.errors import InputError
from aggregator.fleet.log import FleetLog
from aggregator.fleet.scaling import resized
from aggregator.fleet.usage import touching
from aggregator.network.peaks import PaidPeaks
from aggregator.network.quarters import Quarters
from aggregator.network.tariffs import Tariffs
from aggregator.settlement.outcome import DeliveredDay
from db.books.site_load import building_kw
from jobs.bidding.bid_inputs import LogReader, situation_of
from jobs.bidding.forecast import forecast_for
from jobs.bidding.planning import BidInputs
from jobs.bidding.site_facts import site_facts
from jobs.common.phrases import count, name_days
from jobs.settings import Settings
from jobs.settings.model_values import tariffs_of
from jobs.settlement.delivery import DayWaitsError, DeliveryReader

logger = logging.getLogger(__name__)

_LEAST_HISTORY = timedelta(weeks=1)
# Beyond `estimation.weeks`: what the dispatcher learns from, and the longest closure.
_READ_BEFORE = timedelta(weeks=18)
_MOST_VEHICLES = 100_000


@dataclass(frozen=True)
class PastDay:
    """What its bid could know, and how it went."""

    inputs: BidInputs
    delivered: DeliveredDay


@dataclass(frozen=True)
class Grid:
    """The sites, of which one is sized. `quarters` reach back as far as a peak can count."""

    sites: Names
    sized: int
    tariffs: Tariffs
    quarters: Quarters
    # By site and quarter-hour, and zero where it is unknown.
    building_kw: Floats


@dataclass(frozen=True)
class Past:
    """The days that can be replayed, and the site's vehicles before and after scaling."""

    grid: Grid
    days: list[PastDay]
    logged_vehicles: int
    vehicles: int
    limit_kw: float

    def leavers(self, day: PastDay) -> Bools:
        """Which of the day's stays end on it, at the site that is sized."""
        return np.asarray(day.delivered.leaves & (day.delivered.true.site == self.grid.sized))

    @property
    def need_kwh(self) -> float:
        needs = (day.delivered.true.sessions.energy_kwh[self.leavers(day)] for day in self.days)
        return float(sum(kwh.clip(0).sum() for kwh in needs))

    @property
    def building_peak_kw(self) -> float:
        """On those days, and either way, since a limit also holds for solar power fed in."""
        starts, building_kw = self.grid.quarters.edges[:-1], self.grid.building_kw[self.grid.sized]
        replayed = np.concatenate([day.delivered.day.own_quarters.edges[:-1] for day in self.days])
        return float(np.abs(building_kw[np.isin(starts, replayed)]).max())


class _OneLog(LogReader):
    """Gives the same log for any days, so that it may be altered and sites keep their rows."""

    def __init__(self, session: Session, settings: Settings, first: date, last: date) -> None:
        super().__init__(settings)
        before = _READ_BEFORE + timedelta(weeks=settings.estimation.weeks)
        after = ONE_DAY + timedelta(hours=settings.estimation.max_open_hours)
        self.whole = super().log(session, first - before, last + after)

    def log(self, session: Session, first: date, last: date) -> FleetLog:
        return self.whole


def read_past(
    session: Session,
    settings: Settings,
    now: datetime,
    site: str,
    span: tuple[date, date],
    method: str,
    scale: float,
) -> Past:
    """With `scale` times the site's vehicles. A day that cannot be settled is left out."""
    logs = _OneLog(session, settings, *span)
    sites = logs.whole.sites
    row = _row_of(site, sites.names)
    energy_kwh = _energy_at(logs.whole, row, *span)
    logged = int(np.count_nonzero(energy_kwh))
    if not 1 <= (vehicles := round(scale * logged)) <= max(logged, _MOST_VEHICLES):
        raise InputError(
            f"{scale:g} times {count(logged, 'vehicle')} is {vehicles:,}. Choose a --scale that "
            f"gives 1 to {_MOST_VEHICLES:,}."
        )
    if vehicles != logged:
        logs.whole = resized(logs.whole, energy_kwh, vehicles)

    days, waiting = [], dict[str, list[date]]()
    for day in days_between(*span):
        try:
            days.append(_read_day(session, settings, now, logs, day, method))
        except DayWaitsError as error:
            waiting.setdefault(str(error), []).append(day)
    reasons = [f"{name_days(some)}: {why}." for why, some in waiting.items()]
    if not days:
        raise InputError(f"No day from {span[0]} to {span[1]} can be replayed. {reasons[0]}")
    for reason in reasons:
        logger.warning("Leaving out %s", reason)

    names, tariffs = np.append(sites.names, ""), tariffs_of(settings)
    since = PaidPeaks.none(tariffs, len(names)).since(span[0] - ONE_DAY) - ONE_DAY
    start, end = (market_moment(day).timestamp() for day in (since, span[1] + ONE_DAY))
    quarters = Quarters.between(settings.calendar, start, end)
    grid = Grid(names, row, tariffs, quarters, np.nan_to_num(building_kw(session, names, quarters)))
    return Past(grid, days, logged, vehicles, float(sites.limit_kw[row]))


def _row_of(site: str, names: Names) -> int:
    if site in (known := names.tolist()):
        return int(known.index(site))
    if not known:
        raise InputError(
            f"There is no site {site!r}, nor any other. Import the vehicles or the sessions with "
            "a `site` column."
        )
    nearest = ", ".join(map(repr, get_close_matches(site, known, n=5, cutoff=0)))
    raise InputError(f"There is no site {site!r}. The nearest names are {nearest}.")


def _energy_at(log: FleetLog, row: int, first: date, last: date) -> Floats:
    """By vehicle, what it moved at that site on those days, which must have a history."""
    site, own = log.sites.names[row], log.sessions.take(log.sites.of(log.sessions) == row)
    inside = touching(own, *(market_moment(day).timestamp() for day in (first, last + ONE_DAY)))
    energy_kwh = totals(inside.vehicle, np.abs(np.nan_to_num(inside.energy_kwh)), len(log.fleet))
    if not energy_kwh.any():
        raise InputError(
            f"Nothing was charged at {site!r} from {first} to {last}. Import its sessions, or "
            "choose other days."
        )
    began = market_day(from_seconds(own.plug_in.min()))
    if first < began + _LEAST_HISTORY:
        raise InputError(
            f"The sessions of {site!r} begin on {began}, and bids need a week to learn from. "
            f"Use --from {began + _LEAST_HISTORY} or later, or import earlier sessions."
        )
    return energy_kwh


def _read_day(
    session: Session, settings: Settings, now: datetime, logs: LogReader, day: date, method: str
) -> PastDay:
    reader = DeliveryReader(session, settings, logs, settings.calendar.delivery(day), now)
    reader.digest()  # It refuses a day whose sessions are missing.
    delivered = reader.facts().delivered()
    evidence = logs.evidence(session, day, method, settings.calendar.gate(day))
    forecast = forecast_for(session, settings, day)
    facts = site_facts(session, settings, evidence.record)
    # What was learned behind today's limit is dropped, since it holds for no other.
    unlearned = replace(delivered, day=replace(delivered.day))
    return PastDay(situation_of(settings, method, evidence, forecast, facts), unlearned)
