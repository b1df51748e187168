"""Learning each site's building and peak targets from the last weeks."""

from dataclasses import replace

import numpy as np

from aggregator.arrays import Bools, Floats, Names
from aggregator.calendar import DAY_SECONDS, HOUR_SECONDS
from aggregator.dispatch.drivers import Drivers, Stays
from aggregator.dispatch.loads import drawn_kwh
from aggregator.dispatch.sites import PeakTarget, SiteFacts, SitePlan
from aggregator.dispatch.targets import HOURS, CostCurve, PastStays, period_days
from aggregator.fleet.snapshot import LogSnapshot
from aggregator.network.building import BuildingForecast
from aggregator.network.quarters import Quarters
from aggregator.network.tariffs import PeakCharge

WEEKS = 4
_DAYS, _HOURS_A_WEEK = 7 * WEEKS, 7 * 24


def learn_sites(drivers: Drivers, log: LogSnapshot, facts: SiteFacts, ahead: Quarters) -> SitePlan:
    """Those drivers' sites, as they are expected to be in those quarter-hours."""
    names, tariffs = np.append(log.sites.names, ""), facts.tariffs
    past = Quarters(log.calendar, facts.start, facts.building_kw.shape[1])
    is_recent = (log.sessions.plug_in >= facts.start) & ~log.sessions.is_open
    ended = log.sessions.take(is_recent & (log.sessions.plug_in < past.edges[-1]))
    site = log.sites.of(ended)
    stays = drivers.foreseen_stays(ended, site, drivers.fleet.charge_kw[ended.vehicle])
    plugged_kw = _plugged_kw(stays, ended.plug_out, len(names), facts.start)
    hour_of_week = (ahead.edges[:-1] - facts.start) // HOUR_SECONDS % _HOURS_A_WEEK
    plan = SitePlan(
        ahead,
        drivers.connection,
        tariffs.limit_kw(names, ahead),
        BuildingForecast.learned(facts.building_kw, past, ahead),
        tariffs.fee_eur_per_kwh(names, ahead),
        facts.paid,
        (),
        plugged_kw.reshape(len(names), WEEKS, -1).mean(axis=1)[:, hour_of_week.astype(np.int64)],
        plugged_kw.max(axis=1),
    )
    if drivers.policy.steering and facts.paid.charges:
        targets = _targets(plan, facts, names, drivers, stays, ended.energy_kwh.clip(0))
        plan = replace(plan, targets=targets)
    return plan


def _plugged_kw(stays: Stays, plug_out: Floats, sites: int, start: float) -> Floats:
    """By site and hour of the last weeks, the power of the chargers that had a car."""
    came, left = ((at - start) / HOUR_SECONDS for at in (stays.plug_in, plug_out))
    return 4 * drawn_kwh(came, left, stays.charge_kw, stays.site % sites, (sites, 24 * _DAYS))


def _targets(
    plan: SitePlan,
    facts: SiteFacts,
    names: Names,
    drivers: Drivers,
    stays: Stays,
    need_kwh: Floats,
) -> tuple[PeakTarget, ...]:
    """Each charge in turn, the dearest first, behind the levels of those before it.

    The past is priced by the tariffs of the coming days, and by those of their season.
    """
    ahead, tariffs, sites = plan.ahead, facts.tariffs, len(names)
    past = Quarters(ahead.calendar, facts.start, 4 * (24 * _DAYS + HOURS))
    then = past.as_if_on(ahead.day[ahead.count // 3])

    def hourly(by_quarter: Floats) -> Floats:
        return np.asarray(by_quarter.reshape(sites, -1, 4).max(axis=2))

    known_kw = np.pad(
        facts.building_kw,
        ((0, 0), (0, past.count - facts.building_kw.shape[1])),
        constant_values=np.nan,
    )
    usual_kw = BuildingForecast.learned(known_kw, past, past).usual_kw
    building_kw = hourly(np.where(np.isnan(known_kw), usual_kw, known_kw))
    limit_kw = np.minimum(plan.stated.import_kw, -hourly(-tariffs.limit_kw(names, then)))
    eur_per_kwh = np.resize(facts.eur_per_mwh, past.count // 4) / 1000
    fee = hourly(tariffs.fee_eur_per_kwh(names, then))
    past_stays = PastStays.of(drivers, stays, need_kwh, facts.start, eur_per_kwh + fee)
    first_seen = np.full(sites, facts.start + (_DAYS - 1) * DAY_SECONDS)
    np.minimum.at(first_seen, stays.site, stays.plug_in)
    days = _DAYS - (first_seen - facts.start) // DAY_SECONDS

    counts: dict[PeakCharge, Bools] = {}
    for tariff, holds in tariffs.in_force(names, ahead):
        for charge in tariff.peaks:
            counts[charge] = counts.get(charge, False) | (holds & charge.window.holds(ahead))
    targets, room_kw = [], limit_kw - building_kw
    for charge in sorted(counts, key=lambda c: -c.eur(plan.top_kw).sum() / period_days(c)):
        if not counts[charge].any():
            continue
        hours = replace(charge.window, months=()).holds(past)[::4]
        counted = np.outer(counts[charge].any(axis=1), hours)
        curve = CostCurve.of(charge, counted, past_stays, days, room_kw, building_kw, plan.top_kw)
        level_kw = curve.best_kw(period_days(charge))[:, None]
        room_kw = np.where(counted, np.minimum(room_kw, level_kw - building_kw), room_kw)
        targets.append(PeakTarget(charge, counts[charge], _for_the_days_left(curve, ahead)))
    return tuple(targets)


def _for_the_days_left(curve: CostCurve, ahead: Quarters) -> Floats:
    """Late in its period, a higher peak has few days in which to earn its price."""
    periods, first, period = np.unique(
        curve.charge.period_of(ahead.day), return_index=True, return_inverse=True
    )
    days_left = ((periods + 1).astype("datetime64[D]") - ahead.day[first]).astype(float)
    return np.column_stack([curve.best_kw(days) for days in days_left])[:, period]
