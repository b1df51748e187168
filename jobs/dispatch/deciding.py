"""Running the step for the live sessions, and keeping what it plans for each."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import repeat

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Bools, Floats, Ints, flags, totals
from aggregator.calendar import QUARTER_SECONDS, market_day
from aggregator.dispatch.abilities import TOLERANCE_KW
from aggregator.dispatch.day import DispatchDay
from aggregator.dispatch.dispatcher import MarketView
from aggregator.dispatch.drawing import Drawn
from aggregator.dispatch.evidence import STANDBY_KWH, Plugged
from aggregator.dispatch.fall_back import Remaining
from aggregator.dispatch.pacing import PLANNED_QUARTERS
from aggregator.dispatch.profiles import Profiles
from aggregator.dispatch.queueing import with_margin
from aggregator.dispatch.running import Truth, run
from aggregator.dispatch.step import Step, rest_of_quarter
from aggregator.moved import keep_old_names
from db.access.packing import pack, unpack
from db.fleet.log import last_event
from db.market.positions import live_position
from db.tables.settlements import Source
from jobs.dispatch.channels.registry import channels_of, open_channels
from jobs.dispatch.learning import step_for, todays_knowledge
from jobs.dispatch.plugged import OpenSessions
from jobs.dispatch.profiles import ProfilesInForce
from jobs.dispatch.readings import observe
from jobs.dispatch.site_watch import SiteWatch
from jobs.settings import Settings

# While the dispatcher is down, a car is to be ready by the time that this share of its stays end.
_EARLY_SHARE = 0.1


@dataclass
class LiveStep:
    """The step for `found`, with the market as it looks now. `released` is why cars cannot wait."""

    settings: Settings
    found: OpenSessions
    day: DispatchDay
    step: Step
    market: MarketView
    released: str | None
    # What the observed sessions drew, until that is stored.
    drawn: list[Drawn] = field(default_factory=list)
    watch: SiteWatch | None = None

    @classmethod
    def read(
        cls, session: Session, settings: Settings, now: datetime, found: OpenSessions
    ) -> "LiveStep":
        day = todays_knowledge(session, settings, now, found)
        position = live_position(session, day.past.delivery)
        released = _why_unheard(session, settings, now, found)
        if position.source == Source.NONE and not released:
            released = f"No live bid for {market_day(now)} was handed over"
        market = day.markets(position.power_kw)[int(found.now - day.start) // QUARTER_SECONDS]
        step = step_for(day, found, settings, at_once=bool(released))
        return cls(settings, found, day, step, market, released)

    def observe(self, rows: Ints) -> None:
        self.drawn.append(observe(self.found, self.step, rows))
        if np.isfinite(self.found.states["stored_kwh"]).any():
            self.step = step_for(self.day, self.found, self.settings, at_once=bool(self.released))

    def look_at_sites(
        self, session: Session, in_force: list[ProfilesInForce], *, everyone: bool
    ) -> Bools:
        """Bring the sites' room up to date. Gives the sessions whose plan a meter has outdated."""
        found, names = self.found, np.append(self.day.past.record.sites.names, "")
        self.watch = SiteWatch.read(session, self.settings, found, self.step, names, self.drawn)
        if not self.watch:
            return np.zeros(len(found), dtype=bool)
        metering, site = self.watch.metering, self.step.site % len(names)
        metering.split(in_force)
        has_moved, has_plan = metering.has_moved(), totals(site, is_planned(found), len(names)) > 0
        metering.renew(has_moved | ~has_plan | everyone)
        self.market = replace(self.market, sites=self.watch.view())
        return np.asarray(has_moved[site] & np.isinf(found.plug_out))

    def cars(self, in_force: list[ProfilesInForce]) -> Plugged:
        """The open sessions, as the step takes them."""
        found, rows = self.found, self.found.open
        standing, chargers = [in_force[row] for row in rows], [found.chargers[row] for row in rows]
        has_fault, is_told = (
            flags(each.fault for each in chargers),
            can_be_told(found, in_force, self.settings)[rows],
        )
        is_unconfirmed = has_fault | flags(each.is_unconfirmed(found.now) for each in standing)
        held = np.flatnonzero(is_unconfirmed | ~is_told | flags(each.refusals for each in standing))
        ceiling_kw = ceilings_kw([standing[car] for car in held], rest_of_quarter(found.now))[:, 0]
        reserved_kw, top_kw = np.zeros(len(rows)), self.step.abilities.top_kw[rows[held]]
        reserved_kw[held] = np.where(np.isinf(ceiling_kw), top_kw, ceiling_kw)
        # A session that its charger does not know, and that shows no energy, is a failed start.
        is_old = found.now - found.plug_in[rows] >= 60 * self.settings.chargers.meter_minutes
        is_ghost = flags(each.is_unknown for each in standing) & is_old
        is_ghost &= ~(found.read_kwh[rows] > STANDBY_KWH)
        # A car that rests on less than it last drew on may only have too little to start.
        tracks, says_resting = found.tracks(rows), flags(each.is_car_resting for each in chargers)
        says_resting &= tracks["unused_kw"] >= tracks["offered_kw"]
        # One that may have got its last profile is planned for as if it had.
        is_reachable = is_told | (flags(each.is_unanswered for each in standing) & ~has_fault)
        return Plugged(
            rows,
            tracks,
            np.isfinite(found.asked_now_at[rows]),
            says_resting | is_ghost,
            reserved_kw,
            is_unconfirmed,
            is_reachable,
            found.earlier_kwh[rows],
        )

    def stirred(self, in_force: list[ProfilesInForce]) -> Bools:
        """The sessions whose plan no longer holds, as something has happened since it was made."""
        found, said = self.found, self.day.declarations
        planned_at, vehicle = found.states["planned_at"], self.step.dispatcher.beliefs.stays.vehicle
        declared_at = np.full(len(self.day.drivers.fleet), -np.inf)
        np.maximum.at(
            declared_at, said.vehicle, np.where(said.declared_at <= found.now, said.declared_at, 0)
        )
        spoke_at = np.array([each.changed_at.timestamp() if each else 0 for each in found.reports])
        has_spoken = np.maximum(spoke_at, declared_at[vehicle]) >= planned_at
        is_stirred = has_spoken | (np.isfinite(found.asked_now_at) & np.isnan(planned_at))
        is_stirred[found.open] |= self._holds_other_room(in_force)
        return self.step.shared.with_rivals(self.step.site, is_stirred & np.isinf(found.plug_out))

    def _holds_other_room(self, in_force: list[ProfilesInForce]) -> Bools:
        """By open session, whether answers have changed the room that it holds or can be given."""
        found, cars = self.found, self.cars(in_force)
        has_plan, states = is_planned(found)[cars.rows], found.states[cars.rows]
        reserved_kw, limit_kw = (
            self.step.assess(self.market, cars, found.now).reserved_kw,
            np.zeros(len(states)),
        )
        limit_kw[has_plan] = unpack(states["plan_kw"][has_plan], PLANNED_QUARTERS + 1)[:, 0]
        used_kw = np.maximum(
            reserved_kw, np.minimum(limit_kw, states["held_kw"]) * cars.is_reachable
        )
        is_retried = flags(in_force[row].has_refused for row in cars.rows) & cars.is_reachable
        return np.asarray(
            is_retried | (np.abs(used_kw - states["held_kw"] * has_plan) > TOLERANCE_KW)
        )

    def plan(self, in_force: list[ProfilesInForce], chosen: Bools) -> None:
        """Share all room out for the next hour, and keep that for the chosen sessions."""
        found, cars = self.found, self.cars(in_force)
        state, rows = self.step.assess(self.market, cars, found.now), cars.rows
        taken_kwh, never = cars.tracks["taken_kwh"].copy(), np.full(len(rows), np.inf)
        need_kwh = np.fmin(taken_kwh + state.belief.cars.lacking_kwh, never)
        is_giving = state.belief.cars.out_kwh > 0
        truth = Truth(never, need_kwh, state.able_kw * (is_giving | ~state.is_resting), taken_kwh)
        drawn_kwh = float(
            found.states["period_kwh"][found.states["seen_at"] > found.period_start].sum()
        )
        markets = repeat(self.market, PLANNED_QUARTERS)
        limits = [
            each.limits for each in run(self.step, markets, cars, truth, found.now, drawn_kwh)
        ]
        plan_kw = np.column_stack([limits[0].first_kw, *(each.limit_kw for each in limits)])
        kept = chosen[rows]
        found.states["is_stuck"][rows[kept]] = state.is_stuck[kept]
        self._keep(rows[kept], plan_kw[kept], limits[0].held_kw[kept])

    def welcome(self, new: Ints) -> None:
        """Plan for those newcomers alone. Those who left keep their room for this quarter-hour."""
        found, step = self.found, self.step
        held_kw = found.states["held_kw"] * is_planned(found)
        cars = Plugged.obedient(new, found.tracks(new))
        limits = step.welcome(self.market, cars, found.now, (step.site, held_kw))
        plan_kw = np.column_stack([limits.first_kw, *[limits.limit_kw] * PLANNED_QUARTERS])
        self._keep(new, plan_kw, limits.held_kw)

    def remaining(self, in_force: list[ProfilesInForce]) -> Remaining:
        """By open session: what it may well take yet, and by when it may have left."""
        beliefs, cars = self.step.dispatcher.beliefs, self.cars(in_force)
        state = self.step.assess(self.market, cars, self.found.now)
        belief, taken_kwh = state.belief, cars.tracks["taken_kwh"]
        rest_kwh = with_margin(self.step.site[cars.rows], taken_kwh, belief.rest_kwh)
        leaves = beliefs.departure(cars.rows, belief.stays_until, belief.leaves_by, _EARLY_SHARE)
        leaves = np.where(
            belief.is_hurried | cars.charges_now, 0, np.minimum(leaves, belief.deadline)
        )
        rest_kwh = np.maximum(rest_kwh, belief.promised_kwh) * (
            ~state.is_resting | state.wants_more
        )
        return Remaining(rest_kwh, beliefs.start + QUARTER_SECONDS * leaves)

    def _keep(self, rows: Ints, plan_kw: Floats, held_kw: Floats) -> None:
        states = self.found.states
        states["planned_at"][rows], states["held_kw"][rows] = self.found.now, held_kw
        states["plan_kw"][rows] = np.array(pack(plan_kw), dtype=object)


def is_planned(found: OpenSessions) -> Bools:
    """Whether each session has a plan that was made in this quarter-hour."""
    return np.asarray(found.states["planned_at"] // QUARTER_SECONDS == found.now // QUARTER_SECONDS)


def can_be_told(found: OpenSessions, in_force: list[ProfilesInForce], settings: Settings) -> Bools:
    """Whether a profile may go to each now. A driver's "charge now" cuts a back-off short."""
    is_shown_only = not channels_of(settings)
    columns = found.channels, found.chargers, in_force, found.asked_now_at.tolist()
    return np.array(
        [
            (is_shown_only or channel is not None)
            and not charger.fault
            and (each.left_alone_until <= found.now or asked_at > each.refusals[0].sent_at)
            for channel, charger, each, asked_at in zip(*columns, strict=True)
        ],
        dtype=bool,
    )


def ceilings_kw(in_force: list[ProfilesInForce], edges: Floats) -> Floats:
    """By session and span: the most that it may be allowed, whichever of its profiles it obeys."""
    ceiling_kw = Profiles.of([each.confirmed for each in in_force]).highest_kw(edges)
    rows = [row for row, each in enumerate(in_force) for _ in each.possible]
    possible = Profiles.of([sent.profile for each in in_force for sent in each.possible])
    np.maximum.at(ceiling_kw, np.array(rows, dtype=np.int64), possible.highest_kw(edges))
    return ceiling_kw.clip(0)


def _why_unheard(
    session: Session, settings: Settings, now: datetime, found: OpenSessions
) -> str | None:
    for channel in open_channels(settings):
        if reason := channel.why_stale(session, now):
            return reason
    silent_since = now - timedelta(hours=settings.alerts.log_silent_hours)
    has_drawn = (found.states["drew_at"] > silent_since.timestamp()).any()
    return (
        None
        if has_drawn or (last_event(session, now) or silent_since) > silent_since
        else "The log is silent"
    )


keep_old_names(__name__)
