"""The plan of last resort: plain array arithmetic, with no CBC and no compiled code."""

import numpy as np

from aggregator.methods.brief import Brief, Plan
from aggregator.methods.checker import check_position


def plan(brief: Brief) -> Plan:
    """Buy each vehicle's mean need, cheapest period first, as far as it is usually there."""
    fleet, hours, feeder_kw = brief.fleet, brief.period_hours, brief.terms.feeder_kw
    mean_day = brief.history.mean_day()
    wanted_kwh = mean_day.driving_kwh.sum(axis=1) / fleet.efficiency
    schedule_kw = np.zeros_like(mean_day.plugged)
    for period in np.argsort(brief.price_eur_per_kwh, kind="stable"):
        power_kw = np.minimum(mean_day.plugged[:, period] * fleet.charge_kw, wanted_kwh / hours)
        if power_kw.sum() > (limit_kw := brief.limit_kw[period]):
            power_kw *= limit_kw / power_kw.sum()
        schedule_kw[:, period] = power_kw
        wanted_kwh = (wanted_kwh - power_kw * hours).clip(0)
    position_kw = schedule_kw.sum(axis=0)
    check_position(position_kw, feeder_kw)
    return Plan(position_kw, schedule_kw, wanted_kwh * fleet.efficiency, brief.driving_wear_eur)
