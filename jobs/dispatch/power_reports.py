"""Taking a live meter's word on the power of a site's connection."""

import math
from datetime import datetime, timedelta

from sqlmodel import Session

from aggregator.calendar import to_seconds
from aggregator.errors import InputError
from db.fleet.sites import read_site_limits, stored_spellings, used_sites
from db.steering.meters import metered_limit_kw, store_reading
from db.tables.fleet import Site
from jobs.installation import Installation

_FAST_CLOCK, _OLDEST = timedelta(minutes=1), timedelta(minutes=15)
# An overload must be believed, and watts must not.
_TIMES_THE_LIMIT, _MOST_KW = 10, 10_000


class UnknownSiteError(InputError):
    """No site has that name."""


def report_power(
    installation: Installation,
    now: datetime,
    site: str,
    power_kw: float,
    read_at: datetime | None = None,
) -> None:
    """Note what the whole connection draws. The site "" is that of the sessions that name none."""
    read_at = read_at or now
    if not now - _OLDEST <= read_at <= now + _FAST_CLOCK:
        raise InputError(
            f"time: {read_at.isoformat()} is not within the 15 minutes up to "
            f"{now.isoformat(timespec='seconds')}. Set the meter's clock, or leave the time out. "
            "Older readings go in with `aggregator import site-load`."
        )
    with installation.database.writing() as session:
        if (limit_kw := metered_limit_kw(session, site) if site.isprintable() else None) is None:
            site = _known_name(session, site)
            limit_kw = read_site_limits(session).get(site, math.inf)
        most_kw = _TIMES_THE_LIMIT * limit_kw if 0 < limit_kw < math.inf else _MOST_KW
        if not abs(power_kw) <= most_kw:
            raise InputError(
                f"power_kw: {power_kw:g} is beyond the {most_kw:g} kW that this site could draw. "
                "Give it in kW and not in W, or import the site's true limit."
            )
        store_reading(session, site, to_seconds(min(read_at, now)), power_kw)


def _known_name(session: Session, site: str) -> str:
    if site.isprintable():
        if not site:
            return site
        spelled = stored_spellings(session, [site])[site]
        if session.get(Site, spelled) or used_sites(session, [spelled]):
            return spelled
    raise UnknownSiteError(f"There is no site {site!r}. Add it with `aggregator import sites`.")
