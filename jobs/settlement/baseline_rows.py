"""The baselines' part of a day's settlements, which is the same whatever was bid."""

from dataclasses import dataclass, replace
from datetime import date
from math import isfinite
from typing import Any

import numpy as np

from aggregator.arrays import Floats, Ints
from aggregator.calendar import DeliveryDay
from aggregator.dispatch.replay import TrueStays
from aggregator.estimation.training_days import TrainingDays
from aggregator.fleet.log import Sessions
from aggregator.fleet.snapshot import LogSnapshot
from aggregator.fleet.usage import touching
from aggregator.fleet.vehicles import stated_or
from aggregator.settlement.balancer import Premises, balance
from aggregator.settlement.baselines import mean_bid_kw, uncontrolled_bid_kw, uncontrolled_sites_kw
from aggregator.settlement.billing import Bill
from aggregator.settlement.outcome import DeliveredDay
from db.access.packing import pack
from db.access.records import DayRecord

BASELINE_WEEKS = 4


@dataclass(frozen=True)
class Baselines:
    """`record` reaches back `BASELINE_WEEKS`. `sites` are those that have a row."""

    day: DeliveredDay
    record: LogSnapshot
    sites: Ints

    def uncontrolled(self) -> DayRecord:
        """Sessions that are still open end as they do in the replay."""
        record, day = self.record, self.day.day
        vehicle = touching(record.sessions, day.start, day.end).vehicle
        today = replace(record, sessions=replace(self.day.true.sessions, vehicle=vehicle))
        load_kw = uncontrolled_sites_kw(today, self._delivery)
        position_kw = uncontrolled_bid_kw(record, self._delivery, self._bid_from)
        return self._billed("uncontrolled", position_kw, load_kw)

    def balancer(self, premises: Premises, stated_kw: Floats) -> DayRecord:
        """`stated_kw` is by vehicle, the charger power that its row states."""
        day, delivery = self.day, self._delivery
        balanced = balance(premises, self._with_the_past(stated_kw), delivery.day, self._bid_from)
        position_kw = mean_bid_kw(self.record.calendar, delivery, balanced.earlier_kw)
        left_kwh = float(balanced.lacking_kwh[: len(day.leaves)][day.leaves].sum())
        left_eur = left_kwh * day.left_behind_eur_per_kwh
        billed = self._billed("balancer", position_kw, balanced.load_kw, left_eur)
        limit_kw = [kw if isfinite(kw) else None for kw in balanced.limit_kw[self.sites].tolist()]
        billed = replace(billed, sites={**billed.sites, "balancer_limit_kw": limit_kw})
        return billed.with_fields(balancer_left_behind_kwh=left_kwh)

    @property
    def _delivery(self) -> DeliveryDay:
        return self.day.day.past.delivery

    @property
    def _bid_from(self) -> list[date]:
        return list(TrainingDays(self.record, self._delivery).same_weekdays(BASELINE_WEEKS))

    def _with_the_past(self, stated_kw: Floats) -> TrueStays:
        """The day's stays, and then those that had ended before it."""
        past, true = self.day.day.past.record, self.day.true
        ended = past.sessions.take(past.sessions.plug_out <= self.day.day.start)
        ended = replace(ended, energy_kwh=ended.energy_kwh.clip(0))
        return TrueStays(
            Sessions.joined([true.sessions, ended]),
            np.r_[true.site, past.sites.of(ended)],
            np.r_[true.charge_kw, stated_or(stated_kw, past.fleet.charge_kw)[ended.vehicle]],
        )

    def _billed(
        self, name: str, position_kw: Floats, load_kw: Floats, left_behind_eur: float = 0.0
    ) -> DayRecord:
        fleet_kw = self.day.by_period(load_kw.sum(axis=0))
        bill = Bill.of(position_kw, fleet_kw, self.day.tariff, self._delivery.period_hours)
        fields: dict[str, Any] = {f"{name}_cost_eur": bill.total_eur + left_behind_eur}
        for figure in ("bought_kwh", "short_kwh", "surplus_kwh"):
            fields[f"{name}_{figure}"] = float(getattr(bill, figure).sum())
        return DayRecord(fields, {}, {}, {f"{name}_load_kw": pack(load_kw[self.sites])})
