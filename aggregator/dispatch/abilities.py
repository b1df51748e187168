"""Which limits each charger and its car can take. The bid, the replay and live steering read it."""

from typing import NamedTuple

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.fleet.vehicles import Fleet, stated_or
from aggregator.model.terms import ChargerRules

TOLERANCE_KW = 1e-3
_WATT_STEP_KW = 0.1
_MOST_ON_ONE_PHASE_KW = 7.5
# 11 kW is 15.9 A, and means 16.
_RATING_MARGIN_AMPS = 0.25


class Abilities(NamedTuple):
    """By car, the limits that it takes: none, or `least_kw` to `top_kw` by `step_kw`.

    `most_kw` is above `top_kw` where that is only assumed, and the car may well take more.
    """

    least_kw: Floats
    step_kw: Floats
    top_kw: Floats
    most_kw: Floats
    phases: Ints

    @classmethod
    def of(cls, fleet: Fleet, rules: ChargerRules, in_amps: Bools | None = None) -> "Abilities":
        """From what is stated of each vehicle, and the rules where nothing is. 0 phases is DC."""
        charge_kw = fleet.charge_kw
        usual = rules.phases or np.where(charge_kw > _MOST_ON_ONE_PHASE_KW, 3.0, 1.0)
        phases = stated_or(fleet.phases, usual).astype(np.int64)
        amp_kw = phases.clip(1) * rules.volts / 1000
        in_amps = (phases > 0) & (rules.unit == "A" if in_amps is None else in_amps)
        rated_amps = np.floor(charge_kw / amp_kw + _RATING_MARGIN_AMPS).clip(max(rules.min_amps, 1))
        top_kw = np.where(in_amps, rated_amps * amp_kw, charge_kw.round(3))
        step_kw = np.where(in_amps, amp_kw, _WATT_STEP_KW)
        least_kw = stated_or(fleet.min_kw, rules.min_amps * amp_kw * (phases > 0))
        least_kw = np.ceil((least_kw - TOLERANCE_KW) / step_kw).clip(1) * step_kw
        return cls(np.minimum(least_kw, top_kw), step_kw, top_kw, top_kw, phases)

    @property
    def steps(self) -> tuple[Floats, Floats]:
        return self.least_kw, self.step_kw

    def take(self, rows: Ints | Bools) -> "Abilities":
        return Abilities._make(column[rows] for column in self)

    def down(self, kw: Floats) -> Floats:
        kw = np.minimum(kw + 1e-9, self.most_kw + 1)
        stepped = np.where(kw >= self.most_kw, self.most_kw, kw // self.step_kw * self.step_kw)
        return np.where(kw >= self.least_kw, np.maximum(stepped, self.least_kw), 0.0)

    def up(self, kw: Floats) -> Floats:
        """A limit is a ceiling, so a car that wants less stops by itself, and none is cut short."""
        stepped = np.ceil((kw - TOLERANCE_KW) / self.step_kw) * self.step_kw
        stepped = np.minimum(np.maximum(stepped, self.least_kw), self.top_kw)
        return np.where(kw > TOLERANCE_KW, stepped, 0.0)

    def can_charge(self, room_kw: Floats) -> Bools:
        """Whether a car that had that room to itself would draw at all."""
        return self.least_kw <= room_kw + 1e-9
