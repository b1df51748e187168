"""The peaks that each site's month or year has really paid for, up to now."""

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Floats, Names
from aggregator.calendar import (
    HOUR_SECONDS,
    QUARTER_SECONDS,
    from_seconds,
    market_day,
)
from aggregator.dispatch.sites import SitePlan
from aggregator.network.peaks import PaidPeaks
from aggregator.network.quarters import Quarters
from db.books.site_load import true_load
from jobs.bidding.site_facts import truly_paid
from jobs.common.fingerprint import fingerprint
from jobs.common.kept import Kept
from jobs.inputs.rooms import readings_stamp
from jobs.settings import Settings

_earlier: Kept[PaidPeaks] = Kept()


def paid_so_far(
    session: Session,
    settings: Settings,
    plan: SitePlan,
    sites: Names,
    now: float,
    unstored_kw: Floats,
) -> PaidPeaks:
    """`unstored_kw` is what this dispatch saw drawn in the `recent_quarters`.

    Where nothing was read of a building today, it counts with its usual load.
    """
    if not plan.paid.charges:
        return plan.paid
    recent, moment = recent_quarters(plan, now), from_seconds(now)
    key = fingerprint(readings_stamp(session, settings, moment), plan.paid, sites, recent.start)
    earlier = _earlier.get(key, lambda: truly_paid(session, settings, sites, market_day(moment)))
    load = true_load(session, sites, recent, unstored_kw)
    before = round((plan.ahead.start - recent.start) / QUARTER_SECONDS)
    usual_kw = np.pad(plan.building.usual_kw, ((0, 0), (before, 0)))[:, : recent.count]
    return earlier.after(load.connection_kw + usual_kw * ~load.has_building, recent)


def recent_quarters(plan: SitePlan, now: float) -> Quarters:
    """Today's that are over, and the hour before, which today's first dispatch completes."""
    end = now // QUARTER_SECONDS * QUARTER_SECONDS
    return Quarters.between(plan.ahead.calendar, plan.ahead.start - HOUR_SECONDS, end)
