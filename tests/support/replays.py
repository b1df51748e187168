"""Replaying days of a log in memory, at prices and positions given by the hour."""

from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace

import numpy as np

from aggregator.dispatch.day import DayPrices, DispatchDay
from aggregator.dispatch.replay import TrueStays
from aggregator.estimation.training_days import TrainingDays
from aggregator.fleet.log import Sites
from aggregator.fleet.snapshot import LogSnapshot
from aggregator.fleet.usage import touching
from aggregator.model.terms import Policy, Terms
from aggregator.settlement.billing import MarketPrices
from aggregator.settlement.foresight import StayPrices, foresight
from aggregator.settlement.outcome import DeliveredDay
from tests.support.fleets import DAY, RULES, calendar_of, fleet_of, log_of

STATED = Policy(assume="departure_and_need")
CALENDAR = calendar_of()
# Each is the eve of a clock change, but for the last.
EVES = [DAY.replace(month=3, day=28), DAY.replace(month=10, day=24), DAY]


def at(day, hour, first=DAY):
    minutes = round(hour * 60)
    return f"{first + timedelta(day + minutes // 1440)} {minutes // 60 % 24:02}:{minutes % 60:02}"


def priced(days, exceptions=None, usual=100.0):
    """By day and hour."""
    values = np.full((days, 24), usual)
    for cell, value in (exceptions or {}).items():
        values[cell] = value
    return values


def with_sites(log, home, limit_kw):
    names = np.array([f"site{number}" for number in range(len(limit_kw))], dtype=object)
    sites = Sites(names, np.array(limit_kw, float), np.array(home), log.sites.visits)
    return replace(log, sites=sites)


def replayed(log, prices, positions=None, policy=None, first=DAY, forecast=None, **terms):
    """One day for each row of `prices`. Later days cost 100 EUR/MWh."""
    days, carried = [], {}
    by_quarter = [np.repeat(row, 4) for row in [*prices, *priced(4)]]
    origin = CALENDAR.delivery(first).edges[0] - 3 * 86400
    stay_prices = StayPrices(origin, np.concatenate([np.full(3 * 96, 100.0), *by_quarter]))
    for index, day_ahead in enumerate(prices):
        delivery = CALENDAR.delivery(first + timedelta(index))
        start, end = delivery.edges[[0, -1]]
        span = delivery.day - timedelta(weeks=8), delivery.day
        past = LogSnapshot.of(log, CALENDAR, span, start, RULES, everyone=True)
        known = DayPrices(by_quarter[index], np.full(96, 100.0), by_quarter[index + 1])
        day = DispatchDay(
            TrainingDays(past, delivery),
            log.declarations,
            known,
            Terms(**terms),
            policy or Policy(),
        )
        sessions = touching(log.sessions, start, end)
        true = TrueStays(sessions, log.sites.of(sessions), log.fleet.charge_kw[sessions.vehicle])
        delivered = DeliveredDay(
            day, true, MarketPrices.around(day_ahead, day.terms.spread_eur_per_mwh)
        )
        keys = list(zip(sessions.vehicle, sessions.plug_in, strict=True))
        before_kwh = np.array([*map(carried.get, keys, true.at_once_kwh(start))], dtype=float)
        position_kw = np.zeros(len(day_ahead)) if positions is None else positions[index]
        outcome = delivered.settle(position_kw, before_kwh)
        carried = dict(zip(keys, outcome.replayed.after_kwh, strict=True))
        believed = (prices if forecast is None else forecast)[index]
        perfect = foresight(
            day, true, outcome.replayed, stay_prices, believed, delivered.left_behind_eur_per_kwh
        )
        load_kw = np.zeros((len(log.fleet), day.quarters))
        np.add.at(load_kw, sessions.vehicle, outcome.replayed.load_kw)
        figures = {"load_kw": load_kw, "hourly_kw": delivered.by_period(load_kw)}
        days.append(
            SimpleNamespace(delivered=delivered, outcome=outcome, perfect=perfect, **figures)
        )
    return days


def random_range(seed, vehicles=6):
    """Arguments for `replayed`: three days of mixed cars, sites, declarations and positions."""
    random = np.random.default_rng(seed)
    first = EVES[random.integers(3)]
    fleet = fleet_of(
        vehicles,
        charge_kw=random.choice([3.7, 11], vehicles),
        discharge_kw=random.choice([0, 0, 5], vehicles),
        min_kwh=5,
        max_kwh=35,
        efficiency=random.choice([0.9, 1], vehicles),
        wear_eur_per_kwh=random.choice([0, 0.02], vehicles),
    )
    sessions = []
    for vehicle in range(vehicles):
        hour = random.choice([-200, -30]) + random.uniform(0, 12)
        while hour < 72:
            stay = random.choice([0.2, 3, 14, 30]) * random.uniform(0.8, 1.2)
            kwh = min(random.uniform(0, 30), fleet.charge_kw[vehicle] * max(0, stay - 1.1))
            # The skipped hour of a spring night would read as the one after it.
            if not any(25.9 < each < 27.1 for each in (hour, hour + stay)):
                sessions.append((vehicle, at(0, hour, first), at(0, hour + stay, first), kwh))
            hour += stay + random.uniform(0.1, 14)
    said = [
        (0, "needs", at(0, 17, first), at(1, 8, first), 12),
        (1, "away", at(1, 9, first), at(2, 0, first), None),
    ]
    log = with_sites(log_of(sessions, said, fleet), random.integers(-1, 2, vehicles), [8, np.inf])
    periods = [CALENDAR.delivery(first + timedelta(day)).periods for day in range(3)]
    return {
        "log": replace(log, ready_by=random.choice([np.nan, np.nan, 7 * 3600], vehicles)),
        "prices": [random.uniform(-40, 250, each) for each in periods],
        "positions": [random.choice([-6.0, 0, 0, 5, 15], each) for each in periods],
        "policy": Policy(assume=str(random.choice(["nothing", "departure", "departure_and_need"]))),
        "first": first,
        "feeder_kw": random.choice([np.inf, 15]),
    }
