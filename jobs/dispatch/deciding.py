"""The replay's dispatcher, asked about the sessions that are open now."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Bools, Floats, Names
from jobs.settings import Settings


@dataclass(frozen=True)
class OpenSessions:
    """One entry for each vehicle that is plugged in. `site` is empty where there is none."""

    vehicle_ids: Names
    site: Names
    plug_in: Floats
    taken_kwh: Floats
    # It has stopped drawing although it may, so it is full.
    is_full: Bools
    # Its driver has asked to charge now, which only a site's or the feeder's limit overrides.
    charges_now: Bools
    # The power of a charger that ignores its limits, and NaN for all others.
    fixed_kw: Floats
    # What a vehicle that can discharge reports to be in its battery, or NaN.
    stored_kwh: Floats


@dataclass(frozen=True)
class Limits:
    """Power by open session and quarter-hour, from the one that holds `now`. Negative discharges.

    The first column is the power from `now` to that quarter-hour's end.
    """

    start: datetime
    power_kw: Floats
    # The order in which a scarce limit is shared, highest first.
    urgency: Floats
    charge_kw: Floats


def decide(
    session: Session,
    settings: Settings,
    now: datetime,
    plugged: OpenSessions,
    drawn_kwh: float = 0.0,
    quarters: int = 4,
) -> Limits:
    """`drawn_kwh` is what the whole fleet has drawn since the market's current period began."""
    charge_kw = np.full(len(plugged.plug_in), settings.vehicle.charge_kw)
    start = now.replace(minute=now.minute // 15 * 15, second=0, microsecond=0)
    return Limits(start, np.tile(charge_kw[:, None], quarters), -plugged.plug_in, charge_kw)
