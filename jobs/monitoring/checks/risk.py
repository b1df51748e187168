"""Whether every plugged-in car will be ready, and every site within its limit."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice

import numpy as np
from sqlmodel import Session

from aggregator.calendar import (
    ONE_DAY,
    market_day,
    to_seconds,
)
from db.fleet.sites import read_site_limits
from db.steering.dispatches import has_promises, latest_news, open_summary
from jobs.common.failures import describe
from jobs.common.fingerprint import fingerprint
from jobs.common.phrases import count
from jobs.dispatch.advice import name_some, what_would_help
from jobs.dispatch.channels.registry import channels_of
from jobs.dispatch.outlook import FleetOutlook, SiteOutlook, VehicleOutlook, outlook
from jobs.monitoring.checks.meters import over_by_meter
from jobs.monitoring.problems import AlertKind, Finding
from jobs.settings import Settings

# The checks run every few seconds. An outlook is kept this long, and a small one until any news.
_KEPT_SECONDS, _SMALL_FLEET = 300, 500
# The mail waits for the cars that are yet to come, unless one at risk leaves within this time.
_TIME_TO_ACT = timedelta(hours=8)
# Beyond so many findings the rest share one, which is mailed each hour while there are any.
_MOST_APART = 25
# A charger that was heard this lately may only be restarting, or we are.
_RESTART = timedelta(minutes=10)

_kept: dict[str, FleetOutlook] = {}


def vehicles_at_risk(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    """Each is mailed once from noon to noon, for each site and cause."""
    limits_kw, night = read_site_limits(session), market_day(now - ONE_DAY / 2)
    yield from over_by_meter(session, settings, now)
    is_limited = settings.feeder_kw or np.isfinite([*limits_kw.values()]).any()
    is_limited = is_limited or any(tariff.limits for tariff in settings.tariffs)
    if not (
        settings.dispatch.steering
        and (channels_of(settings) or is_limited or has_promises(session, now))
    ):
        return
    try:
        ahead = _outlook(session, settings, now, limits_kw)
    except Exception as error:  # It must not hide the other findings.
        session.rollback()
        advice = f"Nobody can tell whether the vehicles will be ready. {describe(error)}"
        yield Finding(AlertKind.VEHICLES_AT_RISK, f"{night} failed", "The outlook failed", advice)
        return
    at_risk: dict[str | None, list[VehicleOutlook]] = defaultdict(list)
    for car in ahead.vehicles:
        at_risk[car.site] += [car] * car.at_risk
    found = (
        each for site in ahead.sites for each in _of_site(site, at_risk[site.site], settings, now)
    )
    for occasion, headline, advice in islice(found, _MOST_APART):
        yield Finding(
            AlertKind.VEHICLES_AT_RISK, occasion and f"{night} {occasion}", headline, advice
        )
    if rest := [headline for _, headline, _ in found]:
        headline, advice = (
            "Vehicles are at risk at more sites",
            f"{name_some(rest)}. See `aggregator outlook`.",
        )
        yield Finding(AlertKind.VEHICLES_AT_RISK, f"{now:%F %H} more", headline, advice)


def _of_site(
    site: SiteOutlook, at_risk: list[VehicleOutlook], settings: Settings, now: datetime
) -> Iterator[tuple[str | None, str, str]]:
    """The occasion, headline and advice of each finding."""
    where = f" at site {site.site}" if site.site else ""
    if short := [car for car in at_risk if not car.problem]:
        is_early = site.expects_more and min(car.leaves_utc for car in short) > now + _TIME_TO_ACT
        lack = f"are expected to lack {site.short_kwh:,.0f} of their {site.need_kwh:,.0f} kWh"
        if site.short_kwh < 1:
            lack = "have no room to spare, so any that needs more than usual will leave short"
        yield (
            None if is_early else f"short {site.site or short[0].vehicle_id}",
            f"{count(len(short), 'vehicle')}{where} may not be ready",
            f"The cars there {lack}. Worst first: {name_some([c.vehicle_id for c in short])}. "
            f"{what_would_help(site, settings)} See `aggregator outlook`.",
        )
    for problem in dict.fromkeys(car.problem for car in at_risk if car.problem):
        cars = [car for car in at_risk if car.problem == problem]
        is_brief = "offline" in problem and all(
            c.read_utc and now - c.read_utc < _RESTART for c in cars
        )
        names, lacking_kwh = (
            [car.vehicle_id for car in cars],
            sum(c.need_kwh - c.taken_kwh for c in cars),
        )
        yield (
            None if is_brief else f"{problem} {site.site or names[0]}",
            f"{names[0]}{where} {problem}",
            f"Check {name_some(names)}, with {lacking_kwh:,.0f} kWh still to charge.",
        )
    if (room_kw := site.room_kw[0]) is not None and site.ignoring_kw > room_kw:
        yield (
            f"over {site.site}",
            f"The chargers{where} draw more than the limit",
            f"Those that ignore their limits draw {site.ignoring_kw:g} kW of {room_kw:g} kW.",
        )


def _outlook(
    session: Session, settings: Settings, now: datetime, limits_kw: dict[str, float]
) -> FleetOutlook:
    plugged, *news = open_summary(session)
    if not plugged:
        return FleetOutlook()
    latest = (
        (plugged, *news, *latest_news(session, now), now.minute) if plugged < _SMALL_FLEET else ()
    )
    about = str(session.connection().engine.url), repr(settings), repr(limits_kw), repr(latest)
    key = fingerprint(*about, to_seconds(now) // _KEPT_SECONDS)
    if (ahead := _kept.get(key)) is None:
        ahead = outlook(session, settings, now, only_trouble=True)
        _kept.clear()
        _kept[key] = ahead
    return ahead
