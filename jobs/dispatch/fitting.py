"""From the dispatcher's powers to limits that chargers can take, within every connection's limit.

Arrays have a row for each open session, and a column for each quarter-hour.
"""

from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.dispatch.profiles import FREE
from aggregator.moved import keep_old_names
from jobs.settings.chargers import ChargerSettings

TOLERANCE_KW = 1e-3
PLANNED_QUARTERS = 4
# Where a site cannot give every car its least current, they take turns after the plan has ended.
_TURNS, _TURN_QUARTERS = 6, 8
QUARTERS = PLANNED_QUARTERS + (_TURNS - 1) * _TURN_QUARTERS + 1
_WATT_STEP_KW = 0.1
_MOST_ON_ONE_PHASE_KW = 7.5
# 11 kW is 15.9 A, and means 16.
_RATING_MARGIN_AMPS = 0.25


@dataclass(frozen=True)
class Steps:
    """The limits that each charger takes: none, or `least_kw` to `top_kw` by `step_kw`."""

    least_kw: Floats
    step_kw: Floats
    top_kw: Floats
    phases: Ints

    @classmethod
    def of(cls, charge_kw: Floats, settings: ChargerSettings) -> "Steps":
        phases = np.where(charge_kw > _MOST_ON_ONE_PHASE_KW, 3, 1)
        phases = np.full_like(phases, settings.phases) if settings.phases else phases
        amp_kw = phases * settings.volts / 1000
        step_kw, top_kw = np.full_like(amp_kw, _WATT_STEP_KW), charge_kw.round(3)
        if settings.unit == "A":
            step_kw = amp_kw
            rated_amps = np.floor(charge_kw / amp_kw + _RATING_MARGIN_AMPS)
            top_kw = rated_amps.clip(max(settings.min_amps, 1)) * amp_kw
        steps = np.ceil((settings.min_amps * amp_kw - TOLERANCE_KW) / step_kw).clip(1)
        return cls(np.minimum(steps * step_kw, top_kw), step_kw, top_kw, phases)

    def down(self, kw: Floats, rows: int | slice = slice(None)) -> Floats:
        kw, step_kw, top_kw = kw + 1e-9, self.step_kw[rows], self.top_kw[rows]
        stepped = np.where(kw >= top_kw, top_kw, kw // step_kw * step_kw)
        return np.where(kw >= self.least_kw[rows], stepped, 0.0)

    def up(self, kw: Floats) -> Floats:
        """A limit is a ceiling, so a car that wants less stops by itself, and none is cut short."""
        stepped = np.ceil((kw - TOLERANCE_KW) / self.step_kw) * self.step_kw
        return np.where(kw > TOLERANCE_KW, stepped.clip(self.least_kw, self.top_kw), 0.0)


@dataclass(frozen=True)
class Connections:
    """Each session's site, as a position in `limit_kw`, and the feeder behind them all."""

    site: Ints
    limit_kw: Floats
    feeder_kw: float

    def by_site(self, values: Floats) -> Floats:
        totals = np.zeros((len(self.limit_kw), *values.shape[1:]))
        np.add.at(totals, self.site, values)
        return totals

    def room_kw(self, load_kw: Floats) -> tuple[Floats, Floats]:
        """What is left at each site, and at the feeder."""
        return (self.limit_kw - self.by_site(load_kw).T).T, self.feeder_kw - load_kw.sum(axis=0)

    def is_over(self, load_kw: Floats) -> Bools:
        """For each session, whether this load is too much for its site or for the feeder."""
        site_kw, feeder_kw = self.room_kw(load_kw)
        return np.asarray(np.minimum(site_kw[self.site], feeder_kw) < -1e-6)


@dataclass(frozen=True)
class Chargers:
    """What must be respected of each session, beside the dispatcher's wish."""

    # The most urgent first.
    order: Ints
    # The load of a charger that cannot be steered just now, and NaN for all others.
    fixed_kw: Floats
    charges_now: Bools
    is_full: Bools
    is_waking: Bools
    is_paused: Bools
    pauses_left: Ints


def fit(wanted_kw: Floats, cars: Chargers, steps: Steps, connections: Connections) -> Floats:
    """Limits for the planned quarter-hours.

    Room goes to fixed loads, to "charge now", to cars that must not be paused, to the plan, and
    last to full cars, in case they want more after all. Discharge makes no room: it may stop.
    """
    is_steered = np.isnan(cars.fixed_kw[:, 0])
    spare_kw = np.where(connections.is_over(steps.top_kw), steps.least_kw, steps.top_kw)
    is_paused, pauses_left = cars.is_paused, cars.pauses_left
    limits_kw = np.empty_like(wanted_kw)
    for quarter, wanted in enumerate(wanted_kw.T):
        may_sell = is_steered & ~cars.charges_now
        selling_kw = steps.down(-wanted) * may_sell
        selling_kw = _grant(np.zeros_like(wanted), selling_kw, cars.order, steps, connections)
        stays_on = (cars.is_waking & (quarter == 0)) | (~is_paused & (pauses_left <= 0))
        level_kw = np.nan_to_num(cars.fixed_kw[:, quarter])
        for claim_kw in (
            steps.top_kw * (cars.charges_now & ~cars.is_full),
            steps.least_kw * (stays_on & ~cars.is_full),
            steps.up(wanted),
            spare_kw * cars.is_full,
        ):
            claim_kw = claim_kw * (is_steered & (selling_kw == 0))
            level_kw = _grant(level_kw, claim_kw, cars.order, steps, connections)
        limits_kw[:, quarter] = level_kw - selling_kw
        pauses_left = pauses_left - (~is_paused & (limits_kw[:, quarter] == 0))
        is_paused = limits_kw[:, quarter] == 0
    return limits_kw


def fall_back(fixed_kw: Floats, steps: Steps, connections: Connections) -> Floats:
    """What holds once the plan has run out: no limit, or an even share where all cannot have that.

    It does not depend on urgency, so that it changes only when cars come or go.
    """
    held_kw = fixed_kw[:, PLANNED_QUARTERS:].max(axis=1)
    is_steered = np.isnan(held_kw)
    served, turns = np.zeros(len(held_kw)), []
    for _ in range(_TURNS):
        order = np.argsort(served, kind="stable")
        least_kw = steps.least_kw * is_steered
        level_kw = _grant(np.nan_to_num(held_kw), least_kw, order, steps, connections)
        is_on = is_steered & (level_kw > 0)
        site_kw, feeder_kw = connections.room_kw(level_kw)
        site_share_kw = site_kw / connections.by_site(is_on * 1.0).clip(1)
        share_kw = np.minimum(site_share_kw[connections.site], feeder_kw / max(is_on.sum(), 1))
        shared_kw = steps.down(np.minimum(level_kw + share_kw.clip(0), steps.top_kw))
        turns.append(np.where(is_on, shared_kw, level_kw))
        served += is_on
        if (is_on == is_steered).all():
            break
    turn = (np.arange(QUARTERS - PLANNED_QUARTERS) // _TURN_QUARTERS).clip(max=len(turns) - 1)
    return np.where(connections.is_over(steps.top_kw), np.array(turns)[turn], FREE).T


def _grant(
    level_kw: Floats, claim_kw: Floats, order: Ints, steps: Steps, connections: Connections
) -> Floats:
    """The levels, raised to the claims in that order for as long as there is room."""
    wanted_kw = np.maximum(level_kw, claim_kw)
    level_kw = np.where(connections.is_over(wanted_kw), level_kw, wanted_kw)
    site_kw, feeder_kw = connections.room_kw(level_kw)
    for row in order[(wanted_kw > level_kw)[order]].tolist():
        site = connections.site[row]
        room_kw = min(site_kw[site], feeder_kw)
        granted_kw = steps.down(min(wanted_kw[row], level_kw[row] + room_kw), row)
        more_kw = max(float(granted_kw - level_kw[row]), 0.0)
        level_kw[row] += more_kw
        site_kw[site] -= more_kw
        feeder_kw -= more_kw
    return level_kw


keep_old_names(__name__)
