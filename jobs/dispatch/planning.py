"""From the sessions' plans to the profiles that should be sent now."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, flags
from aggregator.calendar import ONE_DAY, QUARTER_SECONDS, from_seconds
from aggregator.dispatch.abilities import Abilities
from aggregator.dispatch.connection import Connection
from aggregator.dispatch.evidence import overdrawn_kw
from aggregator.dispatch.fall_back import Remaining
from aggregator.dispatch.pacing import PLANNED_QUARTERS, Pacing, span_edges, unattended
from aggregator.dispatch.profiles import Profile, Profiles
from aggregator.fleet.log import NO_SITE
from aggregator.moved import keep_old_names
from db.access.packing import unpack
from jobs.dispatch.channels.protocol import Order
from jobs.dispatch.deciding import LiveStep, can_be_told, ceilings_kw, is_planned
from jobs.dispatch.learning import abilities_of
from jobs.dispatch.plugged import OpenSessions
from jobs.dispatch.profiles import ProfilesInForce
from jobs.inputs.rooms import sure_rooms
from jobs.installation import Installation
from jobs.settings import Settings
from jobs.settings.model_values import log_rules_of


class Chargers(NamedTuple):
    """By session: its connection, what its charger takes, and when its first minutes are over."""

    connection: Connection
    site: Ints
    abilities: Abilities
    awake_at: Floats
    thrift: tuple[Connection, Remaining] | None = None

    @classmethod
    def of(cls, live: LiveStep, in_force: list[ProfilesInForce]) -> "Chargers":
        step, now, view = live.step, live.found.now, live.market.sites
        if not (live.watch and view):
            return cls(step.connection, step.site, step.abilities, step.awake_at)
        connection, thrift = unattended(view.connection, step.connection, now), None
        if view.has_target.any():
            usual = live.watch.plan.view(now, live.watch.paid, live.watch.plan.building)
            thrift = unattended(view.planned, usual.planned, now), live.remaining(in_force)
        return cls(connection, step.site, step.abilities, step.awake_at, thrift)

    @classmethod
    def as_stated(cls, installation: Installation, found: OpenSessions) -> "Chargers":
        """With nothing learned of the drivers, for when the step has failed."""
        settings, now = installation.settings, from_seconds(found.now)
        rooms = partial(
            sure_rooms, settings=settings, since=now, until=now + 2 * ONE_DAY, sites=found.site
        )
        try:
            with installation.database.reading() as session:
                names, connection = rooms(session)
        except Exception:  # The buildings' load may be what cannot be read.
            with installation.database.reading() as session:
                names, connection = rooms(session, with_buildings=False)
        number = {name: row for row, name in enumerate(names)}
        site, nothing = (
            np.array([number.get(name, NO_SITE) for name in found.site]),
            np.zeros(len(found)),
        )
        fleet = found.vehicles.fleet.completed(log_rules_of(settings).defaults, nothing, nothing)
        return cls(connection, site, abilities_of(found, fleet, settings), nothing)


@dataclass(frozen=True)
class DispatchPlan:
    """By open session: its limit in each planned quarter-hour, and whether its profile waits."""

    limits_kw: Floats
    is_waiting: Bools
    # The sessions that are to be sent something now, each with its order.
    orders: list[tuple[int, Order]]


def plan_sending(
    found: OpenSessions,
    chargers: Chargers,
    in_force: list[ProfilesInForce],
    settings: Settings,
    renewed: Bools,
) -> DispatchPlan:
    """Those that are `renewed` get their profile again, even if it has not changed."""
    rows, edges = found.open, span_edges(found.now)
    states, standing, able = (
        found.states[rows],
        [in_force[row] for row in rows],
        chargers.abilities.take(rows),
    )
    able = able._replace(least_kw=np.maximum(able.least_kw, able.up(states["starts_kw"])))
    order = np.lexsort((found.plug_in[rows], states["planned_at"]))
    pacing = Pacing(
        chargers.connection,
        chargers.site[rows],
        found.plug_in[rows],
        able,
        order,
        edges,
        chargers.thrift,
    )
    plan_kw = np.full((len(rows), PLANNED_QUARTERS + 1), np.nan)
    if has_plan := is_planned(found)[rows].all():
        plan_kw = unpack(states["plan_kw"], PLANNED_QUARTERS + 1).round(3)
    is_waking = chargers.awake_at[rows] > found.now
    plan_kw[:, 0] = np.where(is_waking, plan_kw[:, 0], plan_kw[:, 1])
    plan_kw[:, 1] = np.where(chargers.awake_at[rows] >= edges[2], plan_kw[:, 0], plan_kw[:, 1])

    is_told = can_be_told(found, in_force, settings)[rows]
    is_fixed = ~is_told | flags(bool(e.refusals) or e.is_unconfirmed(found.now) for e in standing)
    ceiling_kw = pacing.as_load(ceilings_kw(standing, edges))
    # The step has found that such a car draws nothing, and has lent its room on.
    ceiling_kw[is_fixed & has_plan & (states["held_kw"] == 0) & (ceiling_kw[:, 0] > 0)] = 0
    overdrawn = overdrawn_kw(found.tracks(rows), able.top_kw)[:, None]
    ceiling_kw = np.maximum(ceiling_kw, overdrawn)
    reserved_kw = np.maximum(ceiling_kw * is_fixed[:, None], overdrawn)
    wanted_kw = pacing.wanted_kw(plan_kw, states["held_kw"], reserved_kw, is_fixed)
    likely_kw = Profiles.of([each.likely for each in standing]).highest_kw(edges)
    is_unanswered = flags(each.is_unanswered for each in standing)
    due = pacing.outdated(wanted_kw, likely_kw, is_told) | (
        (is_unanswered | renewed[rows]) & is_told
    )
    safe_kw, is_sent = pacing.safe_kw(wanted_kw, likely_kw, ceiling_kw, due)
    is_waiting = due & ~(is_sent & (safe_kw == wanted_kw).all(axis=1))

    starts = [int(found.now // QUARTER_SECONDS * QUARTER_SECONDS), 0, *map(int, edges[2:-1])]
    awake_at = np.where(is_waking, chargers.awake_at[rows].clip(max=edges[2]), starts[0])
    orders = []
    for car in order[is_sent[order]].tolist():
        row, starts[1] = rows[car], int(awake_at[car])
        profile = Profile.of(starts, (safe_kw[car].round(3) + 0.0).tolist())
        profile = profile.shortened(
            found.chargers[row].most_periods or settings.chargers.max_periods
        )
        about = found.ids[row], from_seconds(found.plug_in[row]), found.site[row] or None
        orders.append((row, Order(*about, found.chargers[row], profile, int(able.phases[car]))))
    shown_kw = np.where(
        np.isnan(plan_kw), pacing.as_load(wanted_kw[:, : plan_kw.shape[1]]), plan_kw
    )
    return DispatchPlan(np.delete(shown_kw, 1, axis=1), is_waiting, orders)


keep_old_names(__name__)
