"""What links one day's replay to the next: what cars had taken and shown by midnight."""

from dataclasses import dataclass, field, replace
from math import isnan
from typing import Any

import numpy as np
from sqlmodel import Session, col, select

from aggregator.arrays import Floats, Names
from aggregator.calendar import ONE_DAY
from aggregator.dispatch.evidence import Tracks
from aggregator.dispatch.replay import TrueStays, first_tracks
from aggregator.network.peaks import PaidPeaks
from aggregator.settlement.outcome import DeliveredDay
from db.access.packing import pack, unpack
from db.books.settlements import settled_bids
from db.tables.bids import Bid
from db.tables.settlements import Settlement, SettlementVehicle
from jobs.bidding.site_facts import followed
from jobs.common.fingerprint import fingerprint

_COLUMNS = ("carried_plug_in", "carried_kwh", "carried_informed_kwh")
# The stored order of a track's values. `idle_at` is in seconds after midnight.
_TRACKED = (
    *("is_paused", "pauses", "idle_seconds", "idle_at", "unused_kwh", "unused_kw"),
    *("drawn_kw", "offered_kw", "is_fading", "is_slow", "starts_kw"),
)


@dataclass(frozen=True)
class Carried:
    """By vehicle: its plug-in, and what it had taken in the replay and in the informed one."""

    stays: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    fingerprint: str = ""
    tracks: dict[str, bytes] = field(default_factory=dict)

    @classmethod
    def at_end(
        cls,
        ids: Names,
        day: DeliveredDay,
        taken_kwh: Floats,
        informed_kwh: Floats,
        tracks: Tracks | None = None,
    ) -> "Carried":
        sessions = day.true.sessions
        stays_on = sessions.plug_out > day.day.end
        figures = np.column_stack([sessions.plug_in, taken_kwh, informed_kwh])[stays_on]
        stays = dict(zip(ids[stays_on], map(tuple, figures.tolist()), strict=True))
        packed = {}
        if tracks is not None:
            values = np.column_stack([tracks[name][stays_on] for name in _TRACKED])
            values[:, _TRACKED.index("idle_at")] -= day.day.end
            packed = dict(zip(ids[stays_on], pack(values), strict=True))
        return cls(stays, fingerprint(ids[stays_on], figures) if stays else "", packed)

    @classmethod
    def read(cls, session: Session, earlier: Settlement | None) -> "Carried":
        if not (earlier and earlier.end_fingerprint):
            return cls()
        columns = [
            getattr(SettlementVehicle, name) for name in ("vehicle_id", *_COLUMNS, "carried_track")
        ]
        query = select(*columns).where(
            SettlementVehicle.settlement_id == earlier.id,
            col(SettlementVehicle.carried_kwh).is_not(None),
        )
        rows = session.connection().execute(query).all()
        return cls(
            {name: (since, kwh, informed) for name, since, kwh, informed, _ in rows},
            earlier.end_fingerprint,
            {name: track for name, *_, track in rows if track},
        )

    def with_peaks(self, paid: PaidPeaks, day: DeliveredDay, load_kw: Floats) -> "Carried":
        """So that the next day is settled again when the peaks that it may use have changed."""
        assert day.true.building_kw is not None
        drawn_kw, quarters = np.nan_to_num(day.true.building_kw), day.day.own_quarters
        np.add.at(drawn_kw, day.true.site, load_kw)
        paid = paid.after(drawn_kw, quarters)
        top_kw = [
            np.sort(kw)[:, -c.top_days :] for c, kw in zip(paid.charges, paid.peak_kw, strict=True)
        ]
        return replace(
            self, fingerprint=fingerprint(self.fingerprint, *(kw.round(2) for kw in top_kw))
        )

    def taken_kwh(self, ids: Names, true: TrueStays, start: float) -> Floats:
        """For both replays, by stay. One that was not replayed before has charged at once."""
        figures = self._figures(ids)
        is_carried = figures[0] == true.sessions.plug_in
        return np.where(
            is_carried, np.minimum(figures[1:], true.sessions.energy_kwh), true.at_once_kwh(start)
        )

    def first_tracks(self, ids: Names, day: DeliveredDay, before_kwh: Floats) -> Tracks:
        """By stay, what the step knows of it as the day begins."""
        tracks = first_tracks(day.day, day.true, before_kwh)
        is_carried = self._figures(ids)[0] == day.true.sessions.plug_in
        rows = [row for row in np.flatnonzero(is_carried) if ids[row] in self.tracks]
        values = unpack((self.tracks[name] for name in ids[rows]), len(_TRACKED))
        for name, column in zip(_TRACKED, values.T, strict=True):
            tracks[name][rows] = column + day.day.start * (name == "idle_at")
        return tracks

    def columns(self, ids: Names) -> dict[str, Any]:
        figures = (
            [None if isnan(x) else x for x in column] for column in self._figures(ids).tolist()
        )
        tracks = [self.tracks.get(name) for name in ids]
        return dict(zip(_COLUMNS, figures, strict=True), carried_track=tracks)

    def _figures(self, ids: Names) -> Any:
        return np.array([self.stays.get(name, (np.nan,) * 3) for name in ids]).reshape(-1, 3).T


def settlement_before(session: Session, bid: Bid) -> Settlement | None:
    """The one that this bid's day goes on from."""
    eve = bid.day - ONE_DAY
    earlier = followed(settled_bids(session, eve, eve), bid.kind, bid.method)
    return earlier[0][1] if earlier else None


def starts_otherwise(session: Session, bid: Bid, last: Settlement) -> bool:
    """Whether the day before no longer ends as it did when this one was settled."""
    earlier = settlement_before(session, bid)
    return ((earlier and earlier.end_fingerprint) or "") != last.start_fingerprint
