"""The paper's battery model, which its three methods and its feasibility problem share.

    e_t = e_{t−1} + (η c_t − d_t/η) h − τ_t + s_t,    E̲ ≤ e_t ≤ Ē,    e_T = e_0

`Flexibility` says what each vehicle may do on a day, and `Dispatch` what it does.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from aggregator.fleet.usage import Usage
from aggregator.fleet.vehicles import Fleet
from aggregator.moved import keep_old_names

Rows = Ints | Bools | slice


@dataclass(frozen=True)
class Hedging:
    """HF's two worst cases, in their exact smaller form.

    Of its `uncertain` periods a vehicle counts on k, chosen among the `countable`, and moves at
    most z kWh in each. In the others it is taken to be away, and z/η is bought all the same.
    Its driving energy ξ leaves in any of the `exits` that it does not count on.
    """

    uncertain: Bools
    countable: Bools
    exits: Bools
    counted_periods: Ints
    max_level_kwh: Floats
    driving_kwh: Floats

    @classmethod
    def none(cls, vehicles: int, periods: int) -> "Hedging":
        never, zero = np.zeros((vehicles, periods), dtype=bool), np.zeros(vehicles)
        return cls(never, never, never, zero.astype(np.int64), zero, zero)

    def take(self, rows: Rows) -> "Hedging":
        return Hedging(*(getattr(self, field.name)[rows] for field in fields(self)))

    def counting_on(self, counted: Bools) -> "Hedging":
        """This hedging, with the vehicles bound to count on those periods."""
        return replace(self, countable=counted, exits=self.exits & ~counted)


@dataclass(frozen=True)
class Flexibility:
    """What each vehicle may do in each period, and the driving that it must cover.

    `charge_yield` is the share of c that reaches the battery.
    """

    fleet: Fleet
    period_hours: float
    max_charge_kw: Floats
    max_discharge_kw: Floats
    charge_yield: Floats
    driving_kwh: Floats
    hedging: Hedging

    @classmethod
    def of(cls, fleet: Fleet, usage: Usage, period_hours: float) -> "Flexibility":
        """A known day: the share of a period spent plugged in limits the power in it."""
        shape = usage.plugged.shape
        return cls(
            fleet,
            period_hours,
            max_charge_kw=usage.plugged * fleet.charge_kw[:, None],
            max_discharge_kw=usage.plugged * fleet.discharge_kw[:, None],
            charge_yield=np.broadcast_to(fleet.efficiency[:, None], shape),
            driving_kwh=usage.driving_kwh,
            hedging=Hedging.none(*shape),
        )

    def __len__(self) -> int:
        return len(self.fleet)

    @property
    def periods(self) -> int:
        return int(self.driving_kwh.shape[1])

    @property
    def need_kwh(self) -> Floats:
        need: Floats = self.driving_kwh.sum(axis=1) + self.hedging.driving_kwh
        return need

    @property
    def at_stake_kwh(self) -> Floats:
        """The most driving that can go unmet, by vehicle and period.

        HF's driving belongs to no fixed period, so it is entered in the day's last.
        """
        at_stake = self.driving_kwh.copy()
        at_stake[:, -1] += self.hedging.driving_kwh
        return at_stake

    @property
    def can_act(self) -> Bools:
        """False for a vehicle that needs nothing, has nothing to sell and no choice to make."""
        chooses = self.hedging.counted_periods > 0
        return (self.need_kwh > 0) | (self.max_discharge_kw > 0).any(axis=1) | chooses

    def take(self, rows: Rows) -> "Flexibility":
        return Flexibility(
            self.fleet.take(rows),
            self.period_hours,
            self.max_charge_kw[rows],
            self.max_discharge_kw[rows],
            self.charge_yield[rows],
            self.driving_kwh[rows],
            self.hedging.take(rows),
        )


@dataclass(frozen=True)
class BatterySchedule:
    """What each vehicle does in each period. `driving_kwh` is τ − s, which the battery gives."""

    charge_kw: Floats
    discharge_kw: Floats
    hedge_kw: Floats
    driving_kwh: Floats
    unmet_kwh: Floats
    # 1 in the uncertain periods that HF counts on; fractions only inside the solver.
    counted: Floats

    @classmethod
    def zeros(cls, vehicles: int, periods: int) -> "BatterySchedule":
        return cls(*(np.zeros((vehicles, periods)) for _ in fields(cls)))

    @classmethod
    def idle(cls, day: Flexibility) -> "BatterySchedule":
        """Nobody charges, and all driving goes unmet."""
        return replace(cls.zeros(len(day), day.periods), unmet_kwh=day.at_stake_kwh)

    @classmethod
    def blend(
        cls, parts: Sequence["BatterySchedule"], weights: Sequence[float]
    ) -> "BatterySchedule":
        by_field = zip(*(part.arrays for part in parts), strict=True)
        return cls(*(np.einsum("p,pvt->vt", weights, arrays) for arrays in by_field))

    @classmethod
    def assemble(
        cls, vehicles: int, periods: int, parts: Iterable[tuple[Rows, "BatterySchedule"]]
    ) -> "BatterySchedule":
        """A fleet's dispatch from those of its parts. Later parts win; other vehicles are idle."""
        whole = cls.zeros(vehicles, periods)
        for rows, part in parts:
            for target, source in zip(whole.arrays, part.arrays, strict=True):
                target[rows] = source
        return whole

    @property
    def arrays(self) -> tuple[Floats, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))

    @property
    def power_kw(self) -> Floats:
        """What is traded for each vehicle; positive buys."""
        return self.charge_kw - self.discharge_kw + self.hedge_kw


def discharge_wear_eur(fleet: Fleet, discharge_kw: Floats, period_hours: float) -> Floats:
    """Each vehicle's wear from discharging, the first term of (1i): |S|/100 · C^E · Σ d h/η.

    The second term, the wear from driving, is a constant: `Brief.driving_wear_eur`.
    """
    taken_kwh: Floats = discharge_kw.sum(axis=1) * period_hours / fleet.efficiency
    return fleet.wear_eur_per_kwh * taken_kwh


keep_old_names(__name__)
