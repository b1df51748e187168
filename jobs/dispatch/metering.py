"""What the live meters say of the buildings, and when that calls for another plan.

A reading is split into the building's part and the chargers'. A site keeps the split that it was
planned with until the building leaves a band around it, so a reading stirs no other site.
"""

from typing import Any

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Bools, Floats, Names, totals
from aggregator.calendar import HOUR_SECONDS, QUARTER_SECONDS
from aggregator.dispatch.drawing import drawing_kw
from aggregator.dispatch.profiles import FREE, Profiles
from aggregator.dispatch.sites import SitePlan, SiteView
from aggregator.dispatch.step import Step
from db.steering.meters import HELD_SECONDS, METER, read_meters
from jobs.dispatch.plugged import OpenSessions
from jobs.dispatch.profiles import ProfilesInForce

# Cars usually follow a new limit within the first time, and surely within the second.
_FOLLOWING_SECONDS, _SETTLING_SECONDS = 60, 120
# Worth another plan: this much over the planned room, or over the limit itself.
_OVER_KW, _OVER_LIMIT_KW = 1.0, 0.2
# And so is room for one more car, if that is this share of the chargers' load.
_UNDER_KW, _UNDER_SHARE = 4.2, 0.1


def out_of_band(session: Session, now: float) -> bool:
    """Whether any meter shows a load that its site's plan did not allow for. It is cheap."""
    _, meters = read_meters(session)
    before_kw = np.where(_is_settled(meters), np.nan, meters["chargers_kw"])
    is_over = meters["power_kw"] - np.fmax(meters["expected_kw"], before_kw) > meters["high_kw"]
    is_first = ~_is_split(meters, now) & (meters["expected_kw"] != 0)
    return bool(((is_over | _is_under(meters) | is_first) & _is_news(meters, now)).any())


class Metering:
    """The meters of a plan's sites, which `names` lists, beside the sessions that were found.

    `meters` has a `METER` record for each site, all NaN where it has no meter.
    """

    def __init__(
        self, session: Session, plan: SitePlan, names: Names, found: OpenSessions, step: Step
    ) -> None:
        self._plan, self._names, self._found, self._step = plan, names, found, step
        self._quarter = int(found.now - plan.ahead.start) // QUARTER_SECONDS
        self._limit_kw = np.minimum(plan.stated.import_kw[:, 0], plan.timed_kw[:, self._quarter])
        self.meters = np.full(len(names), np.nan, METER)
        stored = dict(zip(*read_meters(session), strict=True))
        for row, name in enumerate(names):
            self.meters[row] = stored.get(name, self.meters[row])
        # The building's part of each latest reading, and whether its site is planned with that.
        self._building_kw = np.full(len(names), np.nan)
        self._is_renewed = np.zeros(len(names), dtype=bool)

    def split(self, in_force: list[ProfilesInForce]) -> None:
        """Where the cars' power is in doubt, a reading moves the building only as far as it must.

        Else a limit that was just lowered would look like a rise of the building, and fall again.
        """
        meters, forecast = self.meters, self._plan.building
        power_kw, since = meters["power_kw"], meters["expected_since"]
        moments = (np.fmax(meters["read_at"] - ago, since) for ago in (0, _SETTLING_SECONDS))
        likely_kw = [kw for at in moments for kw in self._chargers_kw(in_force, at)]
        likely_kw.append(np.where(_is_settled(meters), np.nan, meters["chargers_kw"]))
        usual_kw = forecast.usual_kw[:, self._quarter]
        before_kw = np.where(_is_split(meters, self._found.now), meters["building_kw"], usual_kw)
        bounds_kw = power_kw - np.fmax.reduce(likely_kw), power_kw - np.fmin.reduce(likely_kw)
        # Cars that draw less than is thought must not pass for solar power that nothing has shown.
        shown_kw = before_kw, power_kw, usual_kw - forecast.margin_kw[:, self._quarter]
        self._building_kw = np.maximum(before_kw.clip(*bounds_kw), np.min(shown_kw, 0).clip(max=0))

    def has_moved(self) -> Bools:
        """By site, whether the building has left the band of its plan, or that had no reading."""
        meters, now = self.meters, self._found.now
        is_over = self._building_kw > meters["high_kw"]
        is_under = _is_under(meters) & (self._building_kw < meters["building_kw"] - _UNDER_KW)
        return np.asarray((is_over | is_under | ~_is_split(meters, now)) & _is_news(meters, now))

    def renew(self, sites: Bools) -> None:
        """Let those sites be planned with their latest reading."""
        is_news = sites & _is_news(self.meters, self._found.now)
        self.meters["building_kw"][is_news] = self._building_kw[is_news]
        self.meters["split_at"][is_news] = self.meters["read_at"][is_news]
        self._is_renewed |= sites

    def owed_kw(self) -> Floats:
        """By renewed site: what it must stay under its limit by, for this quarter-hour's mean."""
        meters, now = self.meters, self._found.now
        limit_kw = np.where(np.isfinite(self._limit_kw), self._limit_kw, np.nan)
        unread_seconds = now - meters["read_at"] + _FOLLOWING_SECONDS
        kw_seconds = HOUR_SECONDS * meters["quarter_kwh"] - limit_kw * meters["quarter_seconds"]
        kw_seconds += (meters["power_kw"] - limit_kw).clip(0) * unread_seconds
        left_seconds = QUARTER_SECONDS - now % QUARTER_SECONDS - _FOLLOWING_SECONDS
        is_current = meters["read_at"] // QUARTER_SECONDS == now // QUARTER_SECONDS
        is_owed = self._is_renewed & is_current & (kw_seconds > 0)
        return np.where(is_owed, kw_seconds / max(left_seconds, _SETTLING_SECONDS), 0.0)

    def concluded(self, in_force: list[ProfilesInForce], view: SiteView) -> dict[str, Any]:
        """Each site's record, with what is expected under the profiles that are now in force."""
        meters, now = self.meters.copy(), np.full(len(self.meters), self._found.now)
        drawn_kw, (_, expected_kw) = (
            meters["power_kw"] - self._building_kw,
            self._chargers_kw(in_force, now),
        )
        is_changed = ~(np.abs(expected_kw - meters["expected_kw"]) < _OVER_LIMIT_KW)
        meters["chargers_kw"][is_changed] = drawn_kw[is_changed]
        meters["expected_kw"][is_changed] = expected_kw[is_changed]
        meters["expected_since"][is_changed] = self._found.now

        building_kw, room_kw = meters["building_kw"], view.planned.import_kw[:, self._quarter]
        spare_kw, to_limit_kw = room_kw - expected_kw, self._limit_kw - building_kw - expected_kw
        rise_kw = np.minimum(spare_kw.clip(_OVER_KW), to_limit_kw.clip(_OVER_LIMIT_KW))
        meters["high_kw"] = np.where(expected_kw > 0, building_kw + rise_kw, np.nan)
        fall_kw = np.maximum(_UNDER_KW, _UNDER_SHARE * expected_kw)
        is_tight = (spare_kw < fall_kw) & (self._chargers_kw(None, now)[0] > expected_kw + _OVER_KW)
        # What the cars are taken to leave unused is no fall of the building.
        unused_kw = np.where(_is_settled(meters), (expected_kw - drawn_kw).clip(0), 0)
        meters["low_kw"] = np.where(is_tight, building_kw - fall_kw - unused_kw, np.nan)
        return dict(zip(self._names, meters, strict=True))

    def _chargers_kw(self, in_force: list[ProfilesInForce] | None, moments: Floats) -> list[Floats]:
        """By site, the least and the most that its cars likely draw at its moment, so limited."""
        found, site = self._found, self._step.site % len(self._names)
        at = np.where(np.isfinite(self.meters["read_at"]), moments, np.nan)[site]
        rows = np.flatnonzero((np.minimum(found.plug_in, found.now) <= at) & (at < found.plug_out))
        limit_kw = np.full(len(rows), FREE)
        if in_force is not None:
            limit_kw = Profiles.of([in_force[row].likely for row in rows]).at(at[rows])
        bounds_kw = drawing_kw(self._step, rows, found.tracks(rows), limit_kw)
        return [totals(site[rows], kw, len(self._names)) for kw in bounds_kw]


def _is_news(meters: Any, now: float) -> Bools:
    is_fresh = now - meters["read_at"] <= HELD_SECONDS
    return np.asarray(is_fresh & ~(meters["read_at"] <= meters["split_at"]))


def _is_split(meters: Any, now: float) -> Bools:
    """Whether a recent plan had a reading."""
    return np.asarray(now - meters["split_at"] <= QUARTER_SECONDS + HELD_SECONDS)


def _is_settled(meters: Any) -> Bools:
    return np.asarray(meters["read_at"] >= meters["expected_since"] + _SETTLING_SECONDS)


def _is_under(meters: Any) -> Bools:
    """Limits fall at once, but rise only when the cars have followed the last ones."""
    return np.asarray(
        _is_settled(meters) & (meters["power_kw"] - meters["expected_kw"] < meters["low_kw"])
    )
