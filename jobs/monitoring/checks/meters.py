"""Whether the live meters report, and whether any meter shows a site over its limit."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np
from sqlmodel import Session

from aggregator.calendar import (
    DAY_SECONDS,
    HOUR_SECONDS,
    ONE_DAY,
    from_seconds,
    market_day,
    to_seconds,
)
from aggregator.network.quarters import Quarters
from db.books.reading_grids import read_grid
from db.books.site_load import site_readings
from db.fleet.sites import read_site_limits
from db.steering.meters import read_meters
from db.tables.deliveries import MeterReading
from jobs.common.phrases import count
from jobs.dispatch.advice import name_some
from jobs.monitoring.problems import AlertKind, Finding
from jobs.settings import Settings
from jobs.settings.model_values import tariffs_of
from jobs.timetable import market_clock

_SILENT_SECONDS = HOUR_SECONDS / 2
# By then a meter is taken to be gone for good.
_GONE_SECONDS = 14 * DAY_SECONDS
_TOLERANCE = 1.03


def silent_meters(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    """Mailed again when another falls silent."""
    sites, meters = read_meters(session)
    seconds = to_seconds(now) - meters["read_at"]
    if (is_silent := (seconds > _SILENT_SECONDS) & (seconds < _GONE_SECONDS)).any():
        last = from_seconds(meters["read_at"][is_silent].max())
        names = sorted(site or "no site" for site in sites[is_silent])
        yield Finding(
            AlertKind.METER_SILENT,
            f"{last:%F %H}",
            f"{count(len(names), 'live meter')} fell silent: {name_some(names)}",
            f"The last reading was at {market_clock(last)}. Cars now leave room for the building's "
            "usual load and a margin, and nothing answers a higher one. Mend what sends the power.",
        )


def over_by_meter(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    """Within the last day and a half, since readings often come the morning after."""
    limits_kw, tariffs = read_site_limits(session), tariffs_of(settings)
    named = (site for tariff in tariffs.entries if tariff.limits for site in tariff.sites)
    sites = np.array(sorted({*limits_kw, *named, *read_meters(session)[0]}), dtype=object)
    start = to_seconds(now) // HOUR_SECONDS * HOUR_SECONDS - 3 * DAY_SECONDS // 2
    quarters = Quarters(settings.calendar, start, 4 * 37)
    stated_kw = np.array([limits_kw.get(site, np.inf) for site in sites])[:, None]
    limit_kw = np.minimum(stated_kw, tariffs.limit_kw(sites, quarters))
    if not np.isfinite(limit_kw).any():
        return
    chargers_kw = read_grid(session, MeterReading, sites, quarters).power_kw
    chargers_kw[sites == ""] = np.nan  # Those readings are the whole fleet's.
    other_kw, share = site_readings(session, sites, quarters)
    load_kw = np.nan_to_num(other_kw) + np.where(np.isnan(other_kw), 1, 1 - share) * np.nan_to_num(
        chargers_kw
    )
    is_read = np.isfinite(chargers_kw) | (share == 1)
    limit_kw = np.where(load_kw < 0, stated_kw, limit_kw)
    is_over = is_read & (np.abs(load_kw) > _TOLERANCE * limit_kw)
    for row in np.flatnonzero(is_over.any(axis=1)):
        over, kw = np.flatnonzero(is_over[row]), np.abs(load_kw[row])
        last, worst = (
            from_seconds(quarters.edges[over[-1]]),
            over[(kw - limit_kw[row])[over].argmax()],
        )
        place = f"Site {sites[row]}" if sites[row] else "The connection"
        building = ", and at the building's own load" * bool(np.isfinite(other_kw[row, worst]))
        yield Finding(
            AlertKind.VEHICLES_AT_RISK,
            f"{market_day(last - ONE_DAY / 2)} over {sites[row]}",
            f"{place} was over its limit by its meter",
            f"It drew up to {kw[worst]:.1f} kW of {limit_kw[row, worst]:g} kW, last at "
            f"{market_clock(last)}. Look for chargers that are not steered, or not in the log"
            f"{building}.",
        )
