"""What it costs that the pooled method samples a large fleet, in euros of realised cost."""

from dataclasses import replace
from datetime import timedelta
from functools import partial

from aggregator.fleet.snapshot import LogSnapshot
from aggregator.methods import pooled
from aggregator.methods.pool import MOST_CELLS, pool_of
from aggregator.settlement.billing import Tariff
from aggregator.settlement.outcome import DeliveredDay
from aggregator.synthetic import generate_fleet, generate_prices
from jobs.workers.executors import Compute
from tests.support.fleets import DAY, RULES, brief_from, calendar_of, evidence_of

VEHICLES, DAYS = 1000, 3


def main():
    """The sample's size is fixed, so its error per vehicle is much the same in larger fleets."""
    calendar, first = calendar_of(minutes=15), DAY - timedelta(weeks=8)
    last = DAY + timedelta(DAYS + 1)
    for habit in ("sparse", "regular"):
        log = generate_fleet(VEHICLES, first, last, calendar, habit=habit, v2g_share=0.5)
        after = LogSnapshot.of(log, calendar, (first, last), float("inf"), RULES)
        cost_eur, need_kwh = dict.fromkeys((MOST_CELLS, 10**12), 0.0), 0.0
        for day in (DAY + timedelta(n) for n in range(DAYS)):
            evidence = evidence_of(log, day, calendar)
            prices = generate_prices(day, day, calendar).mean_between(evidence.delivery.edges)
            brief, usage = brief_from(evidence, prices), after.usage(evidence.delivery)
            need_kwh += after.need_kwh(day)
            with Compute(gap=pooled.CLOSE_ENOUGH).solver() as solver:
                tariff = Tariff.around(prices, brief.terms.spread_eur_per_mwh)
                came = DeliveredDay(after.fleet, usage, 0.25, tariff, brief.terms, solver)
                for cells in cost_eur:
                    problem = pooled.problem_of(
                        replace(brief, pool=partial(pool_of, evidence, cells))
                    )
                    position_kw = solver.solve(problem).position_kw
                    cost_eur[cells] += came.settle(position_kw, 0 * usage.plugged).cost_eur
        sampled, whole = cost_eur.values()
        print(
            f"{VEHICLES} {habit} vehicles, {DAYS} days, {need_kwh:.0f} kWh: "
            f"{sampled:.1f} EUR sampled, {whole:.1f} EUR whole; "
            f"{(sampled - whole) / VEHICLES / DAYS:.4f} EUR a vehicle and day",
            flush=True,
        )
