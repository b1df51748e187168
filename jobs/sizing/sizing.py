"""A site's whole bill and the energy that it leaves behind, for several sizes of its connection."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from itertools import repeat
from math import inf, isfinite

import numpy as np

from aggregator.calendar import ONE_DAY, market_day
from aggregator.errors import InputError
from aggregator.executor import Executor
from aggregator.network.bill import network_bill
from jobs.bidding.method_choice import live_method
from jobs.installation import Installation
from jobs.settings.model_values import compute_of
from jobs.sizing.past import Past, read_past
from jobs.sizing.search import first_guess_kw, next_sizes_kw
from jobs.sizing.trial import Trial
from jobs.workers.executors import Compute

logger = logging.getLogger(__name__)

# A worker holds only so many days at once.
_DAYS_A_TASK = 30
_ROUNDING_KW, _ROUNDING_KWH = 0.05, 1e-3


@dataclass(frozen=True)
class SizeResult:
    """The site behind one size, or with None behind no limit, when it contracts `highest_kw`."""

    size_kw: float | None
    works: bool
    building_fits: bool
    total_eur: float
    market_eur: float
    network_eur: float
    contract_eur: float
    left_behind_kwh: float
    worst_day_kwh: float
    # Of the whole connection, either way. A building that outruns its forecast can exceed the size.
    highest_kw: float
    quarters_over: int


@dataclass(frozen=True)
class Sizing:
    """A size works if the building alone fits, and at most `allowed_kwh` are left behind.

    `sizes` rise, and the last has no limit. `smallest` and `cheapest` are among those that work.
    """

    site: str
    first: date
    last: date
    days: int
    method: str
    logged_vehicles: int
    vehicles: int
    need_kwh: float
    tolerance_percent: float
    allowed_kwh: float
    building_peak_kw: float
    present_limit_kw: float | None
    sizes: list[SizeResult]
    smallest: SizeResult | None
    cheapest: SizeResult


def size(
    installation: Installation,
    now: datetime,
    site: str,
    first: date,
    last: date,
    scale: float = 1.0,
    *,
    contract_eur_per_kw: float = 0.0,
    tolerance_percent: float = 0.25,
    sizes_kw: Sequence[float] = (),
) -> Sizing:
    """Replay those days behind `sizes_kw`, or else search for the smallest size that works."""
    _check_figures(scale, contract_eur_per_kw, tolerance_percent, sizes_kw)
    settings, compute = installation.settings, compute_of(installation.settings)
    if not settings.dispatch.steering:
        raise InputError(
            "With dispatch.steering = false nothing holds the chargers to a size. To see what "
            "steering would need, run this with AGGREGATOR_DISPATCH__STEERING=true."
        )
    if last >= market_day(now):
        raise InputError(f"{last} has not been delivered yet. Use an earlier --to.")
    with installation.database.reading() as session:
        method = live_method(session, settings, market_day(now) + ONE_DAY, None)
        past = read_past(session, settings, now, site, (first, last), method, scale)
    spare_kwh, building_kw = past.need_kwh * tolerance_percent / 100, past.building_peak_kw

    with compute.executor(processes=True) as executor:
        wanted_kw = sorted(set(sizes_kw)) or [first_guess_kw(past, spare_kwh, building_kw)]
        trials = _tried(past, [*wanted_kw, inf], executor, compute)
        allowed_kwh = sum(trials[-1].left_behind_kwh.values()) + spare_kwh
        results: list[SizeResult] = []
        while trials:
            results += _judged(trials, allowed_kwh, building_kw, contract_eur_per_kw)
            results.sort(key=lambda each: each.size_kw or inf)
            wanted_kw = [] if sizes_kw else _further_sizes_kw(results, building_kw)
            trials = _tried(past, wanted_kw, executor, compute) if wanted_kw else []
    return Sizing(
        *(site, first, last, len(past.days), method, past.logged_vehicles, past.vehicles),
        *(past.need_kwh, tolerance_percent, allowed_kwh, building_kw),
        present_limit_kw=past.limit_kw if isfinite(past.limit_kw) else None,
        sizes=results,
        smallest=next((each for each in results[:-1] if each.works), None),
        cheapest=_cheapest(results),
    )


def _check_figures(
    scale: float, contract_eur_per_kw: float, tolerance_percent: float, sizes_kw: Sequence[float]
) -> None:
    for flag, value in (("--scale", scale), *(("--kw", kw) for kw in sizes_kw)):
        if not 0 < value < 1e9:
            raise InputError(f"{flag} is {value:g}. Give a number above 0 and below a billion.")
    if not 0 <= contract_eur_per_kw < 1e9:
        raise InputError(f"--contract-eur-per-kw is {contract_eur_per_kw:g}. Give a price from 0.")
    if not 0 <= tolerance_percent < 100:
        raise InputError(f"--tolerance-percent is {tolerance_percent:g}. Give 0 to below 100.")


def _tried(past: Past, sizes_kw: list[float], executor: Executor, compute: Compute) -> list[Trial]:
    """Each day follows from the one before, so the workers take a size each."""
    logger.info(
        "Trying %s.", " and ".join(f"{kw:g} kW" if kw < inf else "no limit" for kw in sizes_kw)
    )
    trials = [Trial.begun(past.grid, kw) for kw in sizes_kw]
    for first in range(0, len(past.days), _DAYS_A_TASK):
        days = past.days[first : first + _DAYS_A_TASK]
        trials = list(
            executor.map(Trial.after, trials, repeat(days), repeat(compute.on_one_core()))
        )
    return trials


def _judged(
    trials: list[Trial], allowed_kwh: float, building_kw: float, contract_eur_per_kw: float
) -> Iterator[SizeResult]:
    for trial in trials:
        grid, size_kw, row = trial.grid, trial.size_kw, [trial.grid.sized]
        load_kw = trial.chargers_kw[row] + grid.building_kw[row]
        bill = network_bill(grid.tariffs, grid.sites[row], grid.quarters, load_kw)
        highest_kw, left_kwh = float(np.nanmax(np.abs(load_kw))), trial.left_behind_kwh.values()
        months = len({day.replace(day=1) for day in trial.market_eur})
        market_eur, network_eur = sum(trial.market_eur.values()), float(bill.total_eur.sum())
        contract_eur = contract_eur_per_kw * months * (size_kw if size_kw < inf else highest_kw)
        yield SizeResult(
            size_kw=size_kw if size_kw < inf else None,
            works=building_kw <= size_kw and sum(left_kwh) <= allowed_kwh + _ROUNDING_KWH,
            building_fits=building_kw <= size_kw,
            total_eur=market_eur + network_eur + contract_eur,
            market_eur=market_eur,
            network_eur=network_eur,
            contract_eur=contract_eur,
            left_behind_kwh=sum(left_kwh),
            worst_day_kwh=max(left_kwh),
            highest_kw=highest_kw,
            quarters_over=int((np.abs(load_kw) > size_kw + _ROUNDING_KW).sum()),
        )


def _further_sizes_kw(results: list[SizeResult], building_kw: float) -> list[float]:
    """The cheapest is looked at more closely only where size has a price."""
    works, best = {each.size_kw: each.works for each in results if each.size_kw}, _cheapest(results)
    cheapest_kw = (best.size_kw or best.highest_kw) if best.contract_eur else None
    return next_sizes_kw(works, building_kw, results[-1].highest_kw, cheapest_kw)


def _cheapest(results: list[SizeResult]) -> SizeResult:
    """Of those that work. Of several that cost the same, the smallest."""
    return min((each for each in results if each.works), key=lambda each: round(each.total_eur, 2))
