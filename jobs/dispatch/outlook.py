"""Will every car be ready? For each site and each plugged-in car, worst first."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Bools, Floats, Ints
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS, from_seconds
from aggregator.dispatch.evidence import Plugged, overdrawn_kw
from aggregator.dispatch.outlook import Outlook, later_leavers, may_be_at_risk, more_kw_needed
from aggregator.dispatch.outlook import outlook as run_outlook
from aggregator.errors import InputError
from db.fleet.sites import read_site_limits, used_sites
from jobs.dispatch.channels.registry import channels_of
from jobs.dispatch.deciding import LiveStep
from jobs.dispatch.plugged import read_open_sessions
from jobs.dispatch.readings import profiles_in_force
from jobs.settings import Settings

# A car that lacks less than this has no problem.
_NOTABLE_KWH = 1.0
# A site's evening is still under way while this share of its energy is expected within hours.
_YET_TO_COME_SHARE, _COMING_SECONDS = 0.1, 3 * HOUR_SECONDS
_SHOWN_KWH = 0.05
NOT_DRAWING = "should be drawing and is not"


@dataclass(frozen=True)
class VehicleOutlook:
    """`need_kwh` and `short_kwh` are for the whole session, as expected.

    A car is `at_risk` already if it would be short with a need that is not unlikely, or if it has
    a `problem`, which ends a sentence about it.
    """

    vehicle_id: str
    site: str | None
    taken_kwh: float
    need_kwh: float
    leaves_utc: datetime
    short_kwh: float
    at_risk: bool
    problem: str | None
    # When it is next planned to draw, and to have its need. None where that does not come.
    starts_utc: datetime | None = None
    ready_utc: datetime | None = None
    # When its energy was last read, where its channel tells.
    read_utc: datetime | None = None


@dataclass(frozen=True)
class SiteOutlook:
    """Its shortage would end with `more_kw`, or if those in `later` stayed until `later_until`."""

    site: str | None
    limit_kw: float | None
    vehicles: int
    taken_kwh: float
    need_kwh: float
    short_kwh: float
    at_risk: list[str]
    more_kw: float
    later: list[str]
    later_until: datetime | None
    # What chargers that ignore their limits are drawing.
    ignoring_kw: float
    # Whether many of its usual cars are yet to come, whose needs are not in these figures.
    expects_more: bool
    # By quarter-hour, from the one that holds now.
    load_kw: list[float]
    # What timed limits and the building leave the chargers then. None is no limit.
    room_kw: list[float | None] = field(default_factory=list)


@dataclass(frozen=True)
class FleetOutlook:
    sites: list[SiteOutlook] = field(default_factory=list)
    vehicles: list[VehicleOutlook] = field(default_factory=list)


def outlook(
    session: Session, settings: Settings, now: datetime, *, only_trouble: bool = False
) -> FleetOutlook:
    """With `only_trouble`, cars that are surely fine are left out, which is far quicker."""
    found = read_open_sessions(session, settings, now)
    if not len(found.open):
        return FleetOutlook()
    live = LiveStep.read(session, settings, now, found)
    live.observe(np.arange(len(found)))
    in_force = profiles_in_force(found, settings)
    live.look_at_sites(session, in_force, everyone=True)
    cars = live.cars(in_force)
    if not channels_of(settings):  # Nothing has held them back so far.
        free_kwh = live.step.abilities.top_kw * (found.now - found.plug_in).clip(0) / HOUR_SECONDS
        is_unread = np.isnan(found.read_kwh[cars.rows])
        usual_kwh = live.step.dispatcher.beliefs.plausible_kwh
        cars.tracks["taken_kwh"][is_unread] = np.minimum(free_kwh, usual_kwh)[cars.rows[is_unread]]
    if only_trouble:
        has_fault = np.array([bool(found.chargers[row].fault) for row in cars.rows])
        is_suspect = has_fault | cars.tracks["overdraws"] | ~cars.is_reachable
        cars = cars.take(may_be_at_risk(live.step, live.market, cars, found.now, is_suspect))
    if not len(cars.rows):
        return FleetOutlook()
    return _Describing(live, cars, run_outlook(live.step, live.market, cars, found.now)).fleet()


def of_site(session: Session, ahead: FleetOutlook, site: str) -> FleetOutlook:
    own = [each for each in ahead.sites if each.site == site]
    if not (
        own
        or site in read_site_limits(session)
        or (site.isprintable() and used_sites(session, [site]))
    ):
        raise InputError(f"There is no site {site!r}. Leave --site out to see them all.")
    return FleetOutlook(own, [each for each in ahead.vehicles if each.site == site])


@dataclass(frozen=True)
class _Describing:
    live: LiveStep
    cars: Plugged
    ahead: Outlook

    def fleet(self) -> FleetOutlook:
        vehicles = [self._vehicle(car) for car in range(len(self.cars.rows))]
        names, site = np.unique(self.live.found.site[self.cars.rows], return_inverse=True)
        members = np.split(np.argsort(site, kind="stable"), np.bincount(site).cumsum()[:-1])
        coming_kwh, is_plain = self._coming_kwh(), np.array([not each.problem for each in vehicles])
        worst = np.lexsort(
            (
                -self.ahead.cautious_short_kwh,
                -self.ahead.short_kwh.round(1),
                np.array([not v.at_risk for v in vehicles]),
            )
        )
        rank = np.argsort(worst)
        sites = [
            self._site(name, own[np.argsort(rank[own])], vehicles, is_plain, coming_kwh)
            for name, own in zip(names, members, strict=True)
        ]
        sites.sort(key=lambda each: (not each.at_risk, -each.short_kwh))
        return FleetOutlook(sites, [vehicles[car] for car in worst])

    def _vehicle(self, car: int) -> VehicleOutlook:
        found, ahead, row = self.live.found, self.ahead, self.cars.rows[car]
        taken_kwh, need_kwh = float(self.cars.tracks["taken_kwh"][car]), float(ahead.need_kwh[car])
        problem = None
        if need_kwh > taken_kwh + _NOTABLE_KWH:
            if not ahead.can_charge[car]:
                least_kw = self.live.step.abilities.least_kw[row]
                problem = f"can never charge there, as it takes no less than {least_kw:.1f} kW"
            elif fault := found.chargers[row].fault:
                problem = f"is at a charger that {fault}"
            elif ahead.is_stuck[car]:
                problem = NOT_DRAWING
        starts_utc, ready_utc = self._plan_times[car]
        return VehicleOutlook(
            found.ids[row],
            found.site[row] or None,
            # A meter that stays at zero is doubted, but what it says is shown.
            round(taken_kwh, 1) if found.read_kwh[row] else 0.0,
            round(need_kwh, 1),
            from_seconds(round(ahead.leaves[car])),
            round(float(ahead.short_kwh[car]), 1),
            bool(ahead.may_be_short[car] or problem),
            problem,
            starts_utc,
            ready_utc,
            found.chargers[row].read_at,
        )

    @cached_property
    def _plan_times(self) -> list[tuple[datetime | None, datetime | None]]:
        """By car: the start of its first quarter-hour of charging, and the end of its last."""
        load_kw, first = self.ahead.load_kw, self.live.found.now // QUARTER_SECONDS
        rest_kwh = self.ahead.need_kwh - self.cars.tracks["taken_kwh"]
        has_enough = load_kw.cumsum(axis=1) / 4 >= rest_kwh[:, None] - _SHOWN_KWH
        starts, ready = (
            np.where(holds.any(axis=1), first + holds.argmax(axis=1) + late, 0) * QUARTER_SECONDS
            for holds, late in ((load_kw > 0, 0), (has_enough, 1))
        )
        moments = np.column_stack([starts, np.minimum(ready, self.ahead.leaves.round())]).tolist()
        return [
            (from_seconds(a) if a else None, from_seconds(b) if b else None) for a, b in moments
        ]

    def _site(
        self,
        name: str,
        own: Ints,
        vehicles: list[VehicleOutlook],
        is_plain: Bools,
        coming_kwh: Floats,
    ) -> SiteOutlook:
        live, ahead, rows = self.live, self.ahead, self.cars.rows[own]
        limit_kw, room_kw = self._limit_and_room_kw(live.step.site[rows[:1]])
        # Advice goes by the room that is of use while the cars are there.
        usable_kw = max(
            float(
                np.minimum(
                    room_kw, limit_kw if np.isfinite(limit_kw) else ahead.able_kw[own].sum()
                ).mean()
            ),
            1e-3,
        )
        tracks, able_kw = self.cars.tracks[own], ahead.able_kw[own]
        rest_kwh = (ahead.cautious_kwh[own] - tracks["taken_kwh"]) * is_plain[own]
        is_short = is_plain[own] & np.array([vehicles[car].at_risk for car in own])
        more_kw, later, later_until = 0.0, own[:0], None
        if is_short.any():
            if crowded_out_kwh := ahead.crowded_out_kwh[own].sum():
                now, leaves = live.found.now, ahead.leaves[own]
                # Chargers that cannot be told take up room that no sum of needs shows.
                at_least_kw = (
                    crowded_out_kwh * HOUR_SECONDS / max(leaves.mean() - now, QUARTER_SECONDS)
                )
                more_kw = max(
                    more_kw_needed(rest_kwh, able_kw, leaves, now, usable_kw), at_least_kw
                )
            chosen = np.flatnonzero(is_short)
            last = live.found.now + HOUR_SECONDS * (rest_kwh / able_kw)[chosen].max()
            if more_kw:
                some, hours = later_leavers(
                    rest_kwh[chosen], able_kw[chosen], crowded_out_kwh, usable_kw
                )
                last = max(last, ahead.leaves[own[chosen]].max() + hours * HOUR_SECONDS)
                chosen = chosen[some]
            later = own[chosen]
            later_until = from_seconds(math.ceil(last / QUARTER_SECONDS) * QUARTER_SECONDS)
        need_kwh = float(ahead.need_kwh[own].sum())
        return SiteOutlook(
            name or None,
            limit_kw if math.isfinite(limit_kw) else None,
            len(own),
            round(sum(vehicles[car].taken_kwh for car in own), 1),
            round(need_kwh, 1),
            round(float(ahead.short_kwh[own].sum()), 1),
            [vehicles[car].vehicle_id for car in own if vehicles[car].at_risk],
            math.ceil(more_kw),
            sorted(vehicles[car].vehicle_id for car in later),
            later_until,
            round(float(overdrawn_kw(tracks, live.step.abilities.top_kw[rows]).sum()), 1),
            bool(coming_kwh[live.step.site[rows[0]]] > _YET_TO_COME_SHARE * need_kwh),
            ahead.load_kw[own].sum(axis=0).round(1).tolist(),
            [kw if math.isfinite(kw) else None for kw in room_kw.round(1).tolist()],
        )

    def _limit_and_room_kw(self, site: Ints) -> tuple[float, Floats]:
        """One site's stated limit, or the feeder's, and its room in the outlook's quarter-hours."""
        live, first = self.live, self.live.found.now // QUARTER_SECONDS
        stated = live.watch.plan.stated if live.watch else live.step.connection
        seen = live.market.sites.connection if live.market.sites else stated
        edges = QUARTER_SECONDS * (first + np.arange(self.ahead.load_kw.shape[1] + 1.0))
        return float(stated.widest_kw(site)[0]), seen.narrowest_kw(site, edges)[0]

    def _coming_kwh(self) -> Floats:
        """By site, the usual energy of vehicles that are not here and that usually come soon."""
        live = self.live
        days, now = live.day.expected, live.found.now
        here = live.step.dispatcher.beliefs.stays.vehicle[live.found.open]
        sessions, coming_kwh = days.sessions, np.zeros(len(live.step.connection.import_kw))
        is_due = (sessions.plug_in > now - HOUR_SECONDS) & (
            sessions.plug_in < now + _COMING_SECONDS
        )
        is_due &= ~np.isin(sessions.vehicle, here)
        np.add.at(coming_kwh, days.site, days.mean_weight * sessions.energy_kwh * is_due)
        return coming_kwh
