"""A delivered day, and what a position cost on it when the dispatcher is replayed."""

from dataclasses import dataclass, replace

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, totals
from aggregator.dispatch.day import DispatchDay
from aggregator.dispatch.evidence import Tracks
from aggregator.dispatch.replay import Replay, TrueStays, replay, unsteered
from aggregator.settlement.billing import Bill, MarketPrices


@dataclass(frozen=True)
class Shares:
    """Each vehicle's part of the fleet's figures. They add up to the fleet's."""

    short_kwh: Floats
    surplus_kwh: Floats
    cost_eur: Floats


@dataclass(frozen=True)
class Outcome:
    """A replay and its bill. By stay, `own_eur` is its energy, its wear and what it left behind."""

    replayed: Replay
    bill: Bill
    wear_eur: Floats
    left_behind_kwh: Floats
    left_behind_eur: Floats
    own_eur: Floats

    @property
    def cost_eur(self) -> float:
        return self.bill.total_eur + float(self.wear_eur.sum() + self.left_behind_eur.sum())


@dataclass(frozen=True)
class DeliveredDay:
    """The true stays and the true prices, beside what the dispatcher could know of them."""

    day: DispatchDay
    true: TrueStays
    tariff: MarketPrices

    @property
    def left_behind_eur_per_kwh(self) -> float:
        """As if it were bought later that day, unbid, so that leaving it behind is no saving."""
        return (
            float(max(self.tariff.day_ahead.mean(), 0) + self.day.terms.spread_eur_per_mwh) / 1000
        )

    @property
    def beyond_limits_kwh(self) -> float:
        """What the day's leavers took by the log, although their stated chargers cannot give it."""
        sessions = self.true.sessions
        lacking_kwh = sessions.energy_kwh - self.true.at_once_kwh(np.inf)
        return float(lacking_kwh[self.leaves & ~sessions.is_cut_short].sum())

    @property
    def leaves(self) -> Bools:
        """Which stays end on this day, and so count for what it left behind."""
        return self.true.sessions.plug_out <= self.day.end

    def settle(
        self,
        position_kw: Floats,
        before_kwh: Floats,
        tracks: Tracks | None = None,
        *,
        at_once: bool = False,
    ) -> Outcome:
        """`before_kwh` is what each stay had taken when the day began."""
        replayed = replay(self.day, self.true, before_kwh, position_kw, tracks, at_once=at_once)
        return self.billed(position_kw, replayed)

    def unsteered(self, position_kw: Floats) -> Outcome:
        before_kwh = self.true.at_once_kwh(self.day.start)
        return self.billed(position_kw, unsteered(self.day, self.true, before_kwh))

    def informed(self) -> "DeliveredDay | None":
        """With every departure stated, unless that would change nothing."""
        policy = self.day.policy
        if policy.assume != "nothing" or not policy.steering:
            return None
        return replace(self, day=self.day.revised(policy=replace(policy, assume="departure")))

    def by_period(self, quarter_kw: Floats) -> Floats:
        periods = len(self.tariff.day_ahead)
        return np.asarray(
            quarter_kw.reshape(*quarter_kw.shape[:-1], periods, self.day.quarters // periods).mean(
                axis=-1
            )
        )

    def shares(self, outcome: Outcome, load_kw: Floats, schedule_kw: Floats, row: Ints) -> Shares:
        """For vehicles with those loads, where each stay's vehicle is in `row`.

        A vehicle pays for its own energy. Those off their schedule also pay for the imbalance.
        """
        bill, tariff = outcome.bill, self.tariff
        over, under = claim_shares(load_kw - schedule_kw), claim_shares(schedule_kw - load_kw)
        short_eur = bill.short_kwh * (tariff.short - tariff.day_ahead) / 1000
        surplus_eur = bill.surplus_kwh * (tariff.day_ahead - tariff.long) / 1000
        cost_eur = (
            totals(row, outcome.own_eur, len(load_kw)) + over @ short_eur + under @ surplus_eur
        )
        return Shares(over @ bill.short_kwh, under @ bill.surplus_kwh, cost_eur)

    def billed(
        self, position_kw: Floats, replayed: Replay, lacking_kwh: Floats | None = None
    ) -> Outcome:
        """With `lacking_kwh`, the stays are known to have ended that short, whatever the replay."""
        sessions, fleet, load_kw = self.true.sessions, self.day.drivers.fleet, replayed.load_kw
        hours = self.day.past.delivery.period_hours
        bill = Bill.of(position_kw, self.by_period(load_kw.sum(axis=0)), self.tariff, hours)
        given_kwh = -load_kw.clip(max=0).sum(axis=1) / 4
        wear_eur = given_kwh * (fleet.wear_eur_per_kwh / fleet.efficiency)[sessions.vehicle]
        if lacking_kwh is None:
            lacking_kwh = sessions.energy_kwh - replayed.after_kwh
        left_kwh = np.where(self.leaves & (lacking_kwh > 1e-6), lacking_kwh, 0.0)
        left_eur = left_kwh * self.left_behind_eur_per_kwh
        energy_eur = load_kw @ self.day.prices.today / 4000
        return Outcome(
            replayed, bill, wear_eur, left_kwh, left_eur, energy_eur + wear_eur + left_eur
        )


def claim_shares(*claims: Floats) -> Floats:
    """Each period's shares by the first claim that anyone has in it, or else equal shares."""
    weight = np.ones_like(claims[0])
    for claim in reversed(claims):
        weight = np.where((claim > 1e-6).any(axis=0), claim.clip(0), weight)
    shares: Floats = weight / weight.sum(axis=0)
    return shares
