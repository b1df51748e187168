"""Noting vehicles that can never charge, because their connection is below their least power."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
from sqlmodel import Session

from aggregator.dispatch.abilities import Abilities
from aggregator.fleet.vehicles import stated_or
from db.fleet.sites import read_site_limits
from db.fleet.vehicles import read_vehicles
from jobs.settings import Settings
from jobs.settings.model_values import policy_of, terms_of


def never_charging(
    session: Session,
    settings: Settings,
    *,
    vehicle_ids: Collection[str] = (),
    sites: Collection[str] = (),
) -> Iterator[str]:
    """A note if any of those stored vehicles, or any at those sites, is one of them."""
    vehicles, limits = read_vehicles(session), read_site_limits(session)
    fleet, feeder_kw = vehicles.fleet, terms_of(settings).feeder_kw
    fleet = replace(fleet, charge_kw=stated_or(fleet.charge_kw, settings.vehicle.charge_kw))
    abilities = Abilities.of(fleet, policy_of(settings).chargers)
    room_kw = np.array([min(limits.get(name, np.inf), feeder_kw) for name in vehicles.site])
    stuck = np.flatnonzero(~abilities.can_charge(room_kw) & np.isinf(vehicles.retired_at))
    rows = [row for row in stuck if fleet.ids[row] in vehicle_ids or vehicles.site[row] in sites]
    if rows:
        row = rows[0]
        where = "the feeder" if room_kw[row] == feeder_kw else f"site {vehicles.site[row]!r}"
        yield (
            f"{len(rows)} vehicle(s) can never charge, such as {fleet.ids[row]!r}: it takes at "
            f"least {abilities.least_kw[row]:.3g} kW, and {where} allows {room_kw[row]:g} kW. "
            "Raise the limit, or state its min_kw or phases if it takes less."
        )
