"""Small fleets for tests: written out by hand, drawn at random, or generated."""

from datetime import date, datetime, timedelta
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from aggregator.calendar import MARKET_TIME, Calendar
from aggregator.estimation.robust import History
from aggregator.estimation.training_days import TrainingDays
from aggregator.fleet.log import Declarations, FleetLog, Sessions
from aggregator.fleet.snapshot import LogRules, LogSnapshot
from aggregator.fleet.usage import Usage
from aggregator.fleet.vehicles import Fleet, VehicleDefaults
from aggregator.market.forecast import Forecast
from aggregator.methods.brief import Brief
from aggregator.methods.pool import pooled_position
from aggregator.model.battery import Flexibility
from aggregator.model.terms import Policy, Terms
from aggregator.synthetic import generate_fleet, generate_prices
from aggregator.zones import ZONES

RULES = LogRules(VehicleDefaults())
DAY = date(2026, 2, 12)


def calendar_of(zone="NL", minutes=60):
    return Calendar(ZONES[zone], ZoneInfo(ZONES[zone].timezone), minutes)


def seconds(text):
    """Of a time on the market's clock, or NaN for None."""
    return datetime.fromisoformat(text).replace(tzinfo=MARKET_TIME).timestamp() if text else np.nan


def fleet_of(count=1, **stated):
    """Lossless, wear-free 10 kW cars with 100 kWh, unless stated otherwise."""
    plain = {"charge_kw": 10, "discharge_kw": 0, "min_kwh": 0, "max_kwh": 100, "efficiency": 1}
    values = {**plain, "wear_eur_per_kwh": 0, "initial_kwh": np.nan, **stated}
    ids = np.array([f"car{number:02}" for number in range(count)], dtype=object)
    return Fleet(ids, **{k: np.broadcast_to(v, count).astype(float) for k, v in values.items()})


def log_of(sessions, declarations=(), fleet=None):
    """Sessions are (vehicle, start, end, kWh); declarations (vehicle, what, start, end, kWh)."""
    rows = sorted((v, seconds(a), seconds(b), kwh) for v, a, b, kwh in sessions)
    vehicle, plug_in, plug_out, kwh = np.array(rows, dtype=float).reshape(-1, 4).T
    fleet = fleet or fleet_of(1 + max(row[0] for row in [*sessions, *declarations]))
    first_seen = np.full(len(fleet), np.inf)
    np.minimum.at(first_seen, vehicle.astype(int), plug_in)
    said = [(v, seconds(a), seconds(b), kwh, 0) for v, _, a, b, kwh in declarations]
    who, *rest = np.array(said, dtype=float).reshape(-1, 5).T
    what = np.array([row[1] for row in declarations], dtype=object)
    return FleetLog(
        fleet,
        first_seen,
        np.full(len(fleet), np.inf),
        Sessions(vehicle.astype(int), plug_in, plug_out, kwh),
        Declarations(who.astype(int), what, *rest),
    )


def nightly(vehicles, first, last, kwh=10.0, skip=()):
    """Sessions from 18:00 to 07:00, beginning on each day but those skipped."""
    days = (first + timedelta(n) for n in range((last - first).days + 1))
    return [
        (vehicle, f"{day} 18:00", f"{day + timedelta(1)} 07:00", kwh)
        for day in days
        for vehicle in vehicles
        if day not in skip
    ]


def evidence_of(log, day=DAY, calendar=None):
    calendar = calendar or calendar_of()
    days, gate = (day - timedelta(weeks=8), day), calendar.gate(day).timestamp()
    return TrainingDays(LogSnapshot.of(log, calendar, days, gate, RULES), calendar.delivery(day))


def brief_from(evidence, prices, policy=None, **terms):
    fleet, hours = evidence.record.fleet, evidence.delivery.period_hours
    history, prices, terms = evidence.history(4), np.asarray(prices, dtype=float), Terms(**terms)
    position = partial(
        pooled_position, evidence, Forecast(prices, "learned", None), terms, policy or Policy()
    )
    return Brief(fleet, history, hours, prices, terms, from_stays=position)


def brief_of(fleet, available, need_kwh, prices, hours=1.0, **terms):
    """`available` is by vehicle, week and period. Each need leaves in the week's last absence."""
    plugged = np.array(available, dtype=float).transpose(1, 0, 2)
    leaving = plugged.shape[2] - 1 - plugged[..., ::-1].argmin(axis=2)
    need = np.broadcast_to(need_kwh, plugged.shape[:2])
    driving_kwh = (np.arange(plugged.shape[2]) == leaving[..., None]) * need[..., None] * 1.0
    history = History(plugged, driving_kwh, np.ones(plugged.shape[:2], dtype=bool))
    return Brief(fleet, history, hours, np.array(prices, dtype=float), Terms(**terms))


def random_brief(seed, vehicles=4, periods=8, *, lowest_price=5, need_kwh=6, **terms):
    """Mixed vehicles with small batteries, so that every kind of bound binds somewhere."""
    random = np.random.default_rng(seed)

    def each(*options):
        return random.choice(options, vehicles)

    fleet = fleet_of(
        vehicles,
        charge_kw=each(3.7, 7.4, 11),
        discharge_kw=each(0, 2, 7.4),
        min_kwh=5,
        max_kwh=each(14, 25, 60),
        efficiency=each(0.9, 0.95, 1),
        wear_eur_per_kwh=each(0, 0.0109375),
        initial_kwh=each(np.nan, np.nan, 10),
    )
    habit = random.choice([0.02, 0.5, 0.98], (vehicles, 1, periods), p=[0.2, 0.4, 0.4])
    available = random.random((vehicles, 4, periods)) < habit
    need = random.uniform(0, need_kwh, (4, vehicles))
    prices = random.uniform(lowest_price, 200, periods)
    return brief_of(fleet, available, need, prices, random.choice([1, 0.5]), **terms)


def first_week(brief):
    usage = Usage(brief.history.plugged[0], brief.history.driving_kwh[0])
    return Flexibility.of(brief.fleet, usage, brief.period_hours)


def generated(vehicles, habit, v2g_share=0.0, minutes=60, day=DAY, **terms):
    """A brief for a generated fleet, and the day as it then came."""
    calendar = calendar_of(minutes=minutes)
    days, delivery = (day - timedelta(weeks=8), day), calendar.delivery(day)
    log = generate_fleet(
        vehicles, days[0], day + timedelta(2), calendar, habit=habit, v2g_share=v2g_share
    )
    prices = generate_prices(day, day, calendar).mean_between(delivery.edges)
    after = LogSnapshot.of(log, calendar, days, np.inf, RULES)
    came = Flexibility.of(after.fleet, after.usage(delivery), delivery.period_hours)
    return brief_from(evidence_of(log, day, calendar), prices, **terms), came


def case_of(brief):
    """The brief in the format of `aggregator solve`."""
    history, names = brief.history, list(vars(brief.fleet))[1:8]
    vehicles = [
        {
            "id": vehicle_id,
            **{n: None if np.isnan(x := getattr(brief.fleet, n)[row]) else x for n in names},
            "history": [
                {"available": there.astype(int).tolist(), "driving_kwh": kwh.tolist()}
                for there, kwh in zip(
                    history.plugged[:, row] >= 0.5, history.driving_kwh[:, row], strict=True
                )
            ],
        }
        for row, vehicle_id in enumerate(brief.fleet.ids)
    ]
    return {
        "period_minutes": round(brief.period_hours * 60),
        "prices_eur_per_mwh": brief.forecast_eur_per_mwh.tolist(),
        "feeder_kw": None if np.isinf(brief.terms.feeder_kw) else brief.terms.feeder_kw,
        "vehicles": vehicles,
    }
