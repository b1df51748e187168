"""Vehicles' best responses to prices: the kernel, in terms of the battery model."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.model.battery import BatterySchedule, Flexibility
from aggregator.solver.layout import Plans, Vehicles


@dataclass(frozen=True)
class Response:
    """For each vehicle a plan, its cost with energy at the given prices, and a bound on that."""

    dispatch: BatterySchedule
    cost_eur: Floats
    bound_eur: Floats

    @classmethod
    def joined(cls, responses: Iterable["Response"]) -> "Response":
        """One set of vehicles after another."""
        parts = list(responses)
        if len(parts) == 1:
            return parts[0]
        rows = ((*part.dispatch.arrays, part.cost_eur, part.bound_eur) for part in parts)
        *dispatch, cost_eur, bound_eur = map(np.concatenate, zip(*rows, strict=True))
        return cls(BatterySchedule(*dispatch), cost_eur, bound_eur)


class Responder:
    """Some vehicles, laid out once for the kernel and then asked many times."""

    def __init__(self, day: Flexibility, unmet_eur_per_kwh: float) -> None:
        fleet, hedging, hours = day.fleet, day.hedging, day.period_hours
        self._hours, self._penalty = hours, float(unmet_eur_per_kwh)
        self._vehicles = Vehicles(
            max_in_kwh=day.max_charge_kw * day.charge_yield * hours,
            max_out_kwh=day.max_discharge_kw * hours / fleet.efficiency[:, None],
            charge_yield=day.charge_yield,
            driving_kwh=day.driving_kwh,
            uncertain=hedging.uncertain,
            countable=hedging.countable,
            exits=hedging.exits,
            counted_periods=hedging.counted_periods,
            max_level_kwh=hedging.max_level_kwh,
            floating_kwh=hedging.driving_kwh,
            efficiency=fleet.efficiency,
            wear_eur_per_kwh=fleet.wear_eur_per_kwh,
            usable_kwh=fleet.usable_kwh,
            initial_kwh=fleet.initial_kwh - fleet.min_kwh,
        )

    def respond(self, prices: Floats, group: Ints) -> Response:
        """Vehicle v pays `prices[group[v]]`, in EUR/kWh."""
        from aggregator.solver import kernel  # Only a process that solves should load Numba.

        # Numba compiles anew for each memory layout, and arrays from afar can be read-only.
        if not all(array.flags.carray for array in self._vehicles):
            self._vehicles = Vehicles._make(np.array(a, order="C") for a in self._vehicles)
        vehicles = self._vehicles
        plans = Plans.empty(*vehicles.driving_kwh.shape)
        prices = np.array(prices, dtype=np.float64, order="C")
        by_price = np.argsort(prices, axis=1, kind="stable")
        kernel.respond(vehicles, prices, by_price, np.array(group), self._penalty, plans)

        efficiency = vehicles.efficiency[:, None]
        hedge_kw = plans.level_kwh[:, None] / (efficiency * self._hours)
        dispatch = BatterySchedule(
            charge_kw=plans.inflow_kwh.clip(0) / (vehicles.charge_yield * self._hours),
            discharge_kw=(-plans.inflow_kwh).clip(0) * (efficiency / self._hours),
            hedge_kw=(vehicles.uncertain & ~plans.counted) * hedge_kw,
            driving_kwh=plans.leaving_kwh,
            unmet_kwh=plans.unmet_kwh,
            counted=plans.counted.astype(np.float64),
        )
        return Response(dispatch, plans.cost_eur, plans.bound_eur)
