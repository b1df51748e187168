"""Perfect foresight: what each stay would have cost with its end, its need and all prices known.

Let V be the least that a stay can still cost from some moment, given what it lacks then. No
dispatcher spends less on a day than V at the day's start less V at its end. So that difference, at
the replay's own states, is a lower bound on each day, and over a whole stay it adds up to the best
schedule's cost. Sites and the feeder are ignored, which can only lower it.
"""

from dataclasses import dataclass

import numpy as np

from aggregator.arrays import Floats
from aggregator.calendar import QUARTER_SECONDS
from aggregator.dispatch.day import DispatchDay
from aggregator.dispatch.layout import Cars
from aggregator.dispatch.replay import Replay, TrueStays


@dataclass(frozen=True)
class StayPrices:
    """EUR/MWh by quarter-hour from `start`, over the day and every stay that touches it."""

    start: float
    eur_per_mwh: Floats


@dataclass(frozen=True)
class Foresight:
    """The loss is that of believing a forecast for the day.

    `load_kwh` is the day's part, by quarter-hour, of each whole stay's best schedule.
    """

    cost_eur: float
    load_kwh: Floats
    forecast_loss_eur: float


def foresight(
    day: DispatchDay,
    true: TrueStays,
    replayed: Replay,
    prices: StayPrices,
    forecast_eur_per_mwh: Floats,
    left_behind_eur_per_kwh: float,
) -> Foresight:
    from aggregator.dispatch import kernel  # Only a process that settles should load Numba.

    sessions, fleet = true.sessions, day.drivers.fleet.take(true.sessions.vehicle)
    came, left = (
        (at - prices.start) / QUARTER_SECONDS for at in (sessions.plug_in, sessions.plug_out)
    )
    first = round((day.start - prices.start) / QUARTER_SECONDS)
    last, price = first + day.quarters, prices.eur_per_mwh / 1000
    # Just above the dearest time of the stay: enough for it to be filled wherever it can be.
    spans = np.column_stack([came, np.ceil(left)]).astype(np.int64).clip(0, len(price))
    penalty = (
        np.maximum.reduceat(np.append(price, 0), spans.ravel())[::2] + 1e-9 if len(came) else came
    )

    def best(since: int, taken_kwh: Floats, believed: Floats) -> tuple[Floats, Floats]:
        unused = np.zeros((1, 1))
        cars = Cars(
            sessions.vehicle,
            came.clip(since),
            left,
            left,
            in_kwh=true.charge_kw / 4,
            out_kwh=fleet.discharge_kw / 4,
            taken_kwh=taken_kwh,
            lacking_kwh=(sessions.energy_kwh - taken_kwh).clip(0),
            spare_kwh=fleet.usable_kwh / fleet.efficiency * (fleet.discharge_kw > 0),
            round_trip=fleet.efficiency**2,
            wear_eur_per_kwh=fleet.wear_eur_per_kwh / fleet.efficiency,
            penalty_eur_per_kwh=penalty,
            floor_kwh=0 * left,
            owed_kwh=0 * left,
            due=left,
            pace_kwh=true.charge_kw / 4,
            site=true.site,
            busy=0 * left,
            staying=unused.astype(np.float32),
            wanting=unused,
            top_kwh=unused[0],
            fee_eur_per_kwh=unused,
        )
        return kernel.foresee(cars.packed()[0], np.vstack([believed] * 2), price)

    from_start_eur, _ = best(first, replayed.before_kwh, price)
    from_end_eur, _ = best(last, replayed.after_kwh, price)
    # What a car left without is in the bound at the bill's price for it, if that is the lower.
    lacking_kwh = sessions.energy_kwh - replayed.after_kwh
    from_end_eur = np.where(
        left > last, from_end_eur, (penalty - left_behind_eur_per_kwh).clip(0) * lacking_kwh
    )
    _, load_kwh = best(0, np.zeros(len(came)), price)
    believed = price.copy()
    believed[first:last] = (
        np.repeat(forecast_eur_per_mwh, day.quarters // len(forecast_eur_per_mwh)) / 1000
    )
    penalty = np.maximum(penalty, believed.max() + 1e-9)
    lost_eur = (
        best(first, replayed.before_kwh, believed)[0] - best(first, replayed.before_kwh, price)[0]
    )
    return Foresight(
        float((from_start_eur - from_end_eur).sum()),
        load_kwh[first:last],
        max(0.0, float(lost_eur.sum())),
    )
