"""A bid for a small generated fleet, which proves the solver and compiles its kernels."""

from dataclasses import replace
from datetime import date, timedelta

from aggregator.calendar import ONE_DAY
from aggregator.errors import SolverError
from aggregator.estimation.training_days import TrainingDays
from aggregator.market.forecast import forecast_prices
from aggregator.synthetic import generate_fleet, generate_prices
from jobs.bidding.bid_inputs import LogReader, situation_of
from jobs.bidding.planning import bid_records, plan_day
from jobs.settings import Settings
from jobs.settings.model_values import compute_of

_DAY = date(2025, 3, 12)
_VEHICLES = 3


def solve_trial(settings: Settings) -> str:
    """Solve the trial as configured and again through CBC alone. The checker sees both plans."""
    calendar, first = settings.calendar, _DAY - timedelta(weeks=5)
    delivery = calendar.delivery(_DAY)
    log = generate_fleet(_VEHICLES, first, _DAY, calendar, habit="regular")
    record = LogReader(settings).record(log, first, _DAY, calendar.gate(_DAY))
    prices = generate_prices(first, _DAY - ONE_DAY, calendar)
    forecast = forecast_prices(prices, delivery, calendar, settings.forecast.model)
    situation = situation_of(settings, "hf", TrainingDays(record, delivery), forecast)
    configured = compute_of(settings)
    for compute in (configured, replace(configured.on_one_core(), shortcuts=False)):
        if not list(bid_records(situation, compute, plan_day)):
            raise SolverError("The solver gave no plan for a trial fleet.")
    return f"Bid for {_VEHICLES} generated vehicles, as configured and through CBC alone."
