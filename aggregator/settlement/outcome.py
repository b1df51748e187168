"""A delivered day, and everything that is reckoned about a bid for it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from aggregator.arrays import Floats
from aggregator.fleet.usage import Usage
from aggregator.fleet.vehicles import Fleet
from aggregator.methods.checker import check_day
from aggregator.model.battery import Dispatch, Flexibility, discharge_wear_eur
from aggregator.model.terms import Terms
from aggregator.settlement.baselines import cheapest_dispatch
from aggregator.settlement.billing import Bill, Feasibility, Tariff, feasibility, follow
from aggregator.solver import Solution, Solver

_NEGLIGIBLE_SHARE = 1e-3


@dataclass(frozen=True)
class Shares:
    """Each vehicle's part of the fleet's figures. They add up to the fleet's."""

    undelivered_kwh: Floats
    short_kwh: Floats
    surplus_kwh: Floats
    cost_eur: Floats


@dataclass(frozen=True)
class Outcome:
    """`beyond_limits_kwh` is the part of the dispatch that the stated limits have no room for."""

    feasibility: Feasibility
    dispatch: Dispatch
    bill: Bill
    wear_eur: Floats
    shares: Shares
    beyond_limits_kwh: float
    gap: float

    @property
    def cost_eur(self) -> float:
        return self.bill.total_eur + float(self.wear_eur.sum())


@dataclass(frozen=True)
class DeliveredDay:
    """The true plug-ins and the true prices."""

    fleet: Fleet
    usage: Usage
    period_hours: float
    tariff: Tariff
    terms: Terms
    solver: Solver

    @cached_property
    def flexibility(self) -> Flexibility:
        return Flexibility.of(self.fleet, self.usage, self.period_hours)

    def settle(self, position_kw: Floats, schedule_kw: Floats) -> Outcome:
        """Dispatch sees the day-ahead prices only: nobody knows imbalance prices in time."""
        day, hours = self.flexibility, self.period_hours
        feasible = feasibility(day, position_kw, self.terms, self.solver)
        followed = self._follow(position_kw)
        check_day(self.fleet, self.usage, followed.dispatch, hours)
        forced_kw = self._forced_kw(followed.dispatch)
        dispatch = replace(followed.dispatch, charge_kw=followed.dispatch.charge_kw + forced_kw)
        load_kw = dispatch.power_kw
        bill = Bill.of(position_kw, load_kw.sum(axis=0), self.tariff, hours)
        wear_eur = discharge_wear_eur(self.fleet, dispatch.discharge_kw, hours)

        # A vehicle pays for its own energy. Those off their plan also pay for the imbalance.
        over, under = _shares(load_kw - schedule_kw), _shares(schedule_kw - load_kw)
        price = self.tariff.day_ahead / 1000
        short_eur = bill.short_kwh * (self.tariff.short / 1000 - price)
        surplus_eur = bill.surplus_kwh * (price - self.tariff.long / 1000)
        absent_sellers = (-schedule_kw).clip(0) - day.max_discharge_kw
        shares = Shares(
            undelivered_kwh=_shares(absent_sellers, -schedule_kw) @ feasible.undelivered_kwh,
            short_kwh=over @ bill.short_kwh,
            surplus_kwh=under @ bill.surplus_kwh,
            cost_eur=load_kw @ price * hours + over @ short_eur + under @ surplus_eur + wear_eur,
        )
        beyond_kwh, gap = float(forced_kw.sum() * hours), max(feasible.gap, followed.gap)
        return Outcome(feasible, dispatch, bill, wear_eur, shares, beyond_kwh, gap)

    def foresight(self, eur_per_mwh: Floats) -> tuple[Bill, float]:
        """The bill and whole cost of knowing the plug-ins, and believing these prices."""
        hours = self.period_hours
        best = cheapest_dispatch(self.flexibility, eur_per_mwh, self.terms, self.solver)
        load_kw = best.position_kw + self._forced_kw(best.dispatch).sum(axis=0)
        bill = Bill.of(load_kw, load_kw, self.tariff, hours)
        wear_eur = discharge_wear_eur(self.fleet, best.dispatch.discharge_kw, hours).sum()
        return bill, bill.total_eur + float(wear_eur)

    def _follow(self, position_kw: Floats) -> Solution:
        """If some load is forced, the others follow what it leaves of the position."""
        day, prices = self.flexibility, self.tariff.day_ahead
        followed = follow(day, position_kw, prices, self.terms, self.solver)
        if followed.dispatch.unmet_kwh.sum() <= _NEGLIGIBLE_SHARE * day.need_kwh.sum():
            return followed
        rest_kw = position_kw - self._forced_kw(followed.dispatch).sum(axis=0)
        return follow(day, rest_kw, prices, self.terms, self.solver)

    def _forced_kw(self, dispatch: Dispatch) -> Floats:
        """Driving that the limits leave unmet was drawn all the same, as the log shows.

        It is spread over the vehicle's time on the plug, so that it does not pass for a saving.
        """
        plugged, fleet = self.usage.plugged, self.fleet
        drawn_kwh = dispatch.unmet_kwh.sum(axis=1) / fleet.efficiency
        plugged_hours = np.maximum(plugged.sum(axis=1) * self.period_hours, 1e-9)
        forced_kw: Floats = plugged * (drawn_kwh / plugged_hours)[:, None]
        return forced_kw


def _shares(*claims: Floats) -> Floats:
    """Each period's shares by the first claim that anyone has in it, or else equal shares."""
    weight = np.ones_like(claims[0])
    for claim in reversed(claims):
        weight = np.where((claim > 1e-6).any(axis=0), claim.clip(0), weight)
    shares: Floats = weight / weight.sum(axis=0)
    return shares
