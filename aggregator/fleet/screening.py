"""The rules that a row must meet, whether it came from a file or straight into a table.

Each function gives one reason per row, and an empty one for a row that is sound.
"""

import re
from datetime import UTC, datetime

import numpy as np

from aggregator.arrays import Bools, Floats, Ints, Names
from aggregator.calendar import DAY_SECONDS, HOUR_SECONDS, to_seconds
from aggregator.fleet.log import LONGEST_SESSION_SECONDS, Declarations, Sessions, Statement
from aggregator.fleet.vehicles import Fleet

EARLIEST = to_seconds(datetime(2000, 1, 1, tzinfo=UTC))
LATEST = to_seconds(datetime(2100, 1, 1, tzinfo=UTC))

# No car takes more. A bus or a lorry may, once its row in `vehicles` says how large it is.
CAR_KW = 350.0
CAR_KWH = 300.0
_STATED_SIZE_MARGIN = 2.0
# Times rounded to the minute make a short session look faster than it was.
_CLOCK_SLACK_SECONDS = 60

# Beyond any vehicle, yet below what a column in W or Wh would hold.
_LARGEST_KW = 2_000
_LARGEST_KWH = 10_000
_LARGEST_WEAR_EUR_PER_KWH = 10
_LARGEST_EUR_PER_MWH = 100_000
_LARGEST_FLEET_KW = 10_000_000
# Up to this, it is a share that was written under a header in percent.
_LEAST_EFFICIENCY = 0.01

PERIOD_MINUTES = (15, 30, 60)
METER_MINUTES = (1, 5, 10, *PERIOD_MINUTES)
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(:00(\.0+)?)?")

UNSET_CLOCK = "a time is not between 2000 and 2099; was the clock set?"
# An open session may begin this long before the end of its vehicle's last.
CLOCKS_DIFFER_SECONDS = 600
OVERLAP = "overlaps another session of the same vehicle"
TOO_MUCH_ENERGY = "more energy than the vehicle can hold or draw in that time"
NEGATIVE_ENERGY = "negative energy; if the vehicle can discharge, import its discharge_kw first"
NO_READY_BY = "ready_by is not a time of day such as 07:30"


def first_reason(*rules: tuple[Bools, str]) -> Names:
    """For each row, the reason of the first rule that it breaks."""
    reasons = np.full(len(rules[0][0]), "", dtype=object)
    for broken, reason in reversed(rules):
        reasons[broken] = reason
    return reasons


def vehicle_faults(fleet: Fleet) -> Names:
    return first_reason(
        (is_blank(fleet.ids), "no vehicle id"),
        (
            (fleet.charge_kw <= 0) | (fleet.charge_kw > _LARGEST_KW),
            f"charge_kw is not above 0 and at most {_LARGEST_KW}",
        ),
        _within("discharge_kw", fleet.discharge_kw, _LARGEST_KW),
        _within("min_kw", fleet.min_kw, _LARGEST_KW),
        (fleet.min_kw > fleet.charge_kw, "min_kw is above charge_kw"),
        (~np.isin(np.nan_to_num(fleet.phases, nan=1), (1, 2, 3)), "phases is not 1, 2 or 3"),
        _within("min_kwh", fleet.min_kwh, _LARGEST_KWH),
        _within("max_kwh", fleet.max_kwh, _LARGEST_KWH),
        _within("initial_kwh", fleet.initial_kwh, _LARGEST_KWH),
        _within("wear_eur_per_kwh", fleet.wear_eur_per_kwh, _LARGEST_WEAR_EUR_PER_KWH),
        (fleet.max_kwh <= np.fmax(fleet.min_kwh, 0), "max_kwh is not above min_kwh"),
        (
            (fleet.efficiency <= _LEAST_EFFICIENCY) | (fleet.efficiency > 1),
            f"efficiency is not above {_LEAST_EFFICIENCY} and at most 1; write 0.95 or 95%",
        ),
        (
            (fleet.initial_kwh < fleet.min_kwh) | (fleet.initial_kwh > fleet.max_kwh),
            "initial_kwh is not between min_kwh and max_kwh",
        ),
    )


def session_faults(sessions: Sessions, fleet: Fleet) -> Names:
    """What is wrong with each session by itself. `overlapping` holds them against each other."""
    seconds = sessions.plug_out - sessions.plug_in
    closed = ~sessions.is_open
    discharges = (fleet.discharge_kw > 0)[sessions.vehicle]
    return first_reason(
        (is_blank(fleet.ids)[sessions.vehicle], "no vehicle id"),
        (np.isnan(sessions.plug_in), "no plug-in time"),
        (is_unset(sessions.plug_in) | is_unset(sessions.plug_out), UNSET_CLOCK),
        (seconds <= 0, "ends at or before its start"),
        (
            seconds > LONGEST_SESSION_SECONDS,
            f"lasts more than {LONGEST_SESSION_SECONDS // DAY_SECONDS} days",
        ),
        (closed & np.isnan(sessions.energy_kwh), "has an end but no energy"),
        (closed & np.isinf(sessions.energy_kwh), "the energy is not a number"),
        (closed & (sessions.energy_kwh < 0) & ~discharges, NEGATIVE_ENERGY),
        (np.abs(sessions.energy_kwh) > most_energy_kwh(sessions, fleet), TOO_MUCH_ENERGY),
    )


def credible_so_far(sessions: Sessions, fleet: Fleet) -> Floats:
    """The sessions' energy, but NaN where an open one cannot have taken that much.

    Its vehicle is plugged in all the same, so the row is kept.
    """
    most_kwh = _most_held_kwh(fleet)[sessions.vehicle]
    least_kwh = np.where(fleet.discharge_kw[sessions.vehicle] > 0, -most_kwh, 0)
    credible = (sessions.energy_kwh >= least_kwh) & (sessions.energy_kwh <= most_kwh)
    return np.where(credible | ~sessions.is_open, sessions.energy_kwh, np.nan)


def most_energy_kwh(sessions: Sessions, fleet: Fleet) -> Floats:
    """The most that each session can have drawn; NaN for an open one.

    A stated size only ever raises this: a session that outruns its stated charger is more often
    a wrong vehicle row than a wrong meter, and is reported as unmet energy instead.
    """
    power_kw = np.fmax(CAR_KW, _STATED_SIZE_MARGIN * fleet.charge_kw)[sessions.vehicle]
    hours = (sessions.plug_out - sessions.plug_in + _CLOCK_SLACK_SECONDS) / HOUR_SECONDS
    return np.minimum(_most_held_kwh(fleet)[sessions.vehicle], power_kw * hours)


def _most_held_kwh(fleet: Fleet) -> Floats:
    return np.fmax(CAR_KWH, _STATED_SIZE_MARGIN * fleet.max_kwh)


def overlapping(sessions: Sessions) -> Bools:
    """Which sound sessions, in order of vehicle and start, begin before a kept one has ended.

    The later of two gives way, so no verdict depends on what happened afterwards.
    """
    start, end = timeline(sessions)
    reach = np.maximum.accumulate(end)
    dropped = np.zeros(len(sessions), dtype=bool)
    suspects = np.flatnonzero(start[1:] < reach[:-1]) + 1
    kept_until, is_open = 0, sessions.is_open
    for row in suspects.tolist():
        if not dropped[row - 1]:
            kept_until = end[row - 1]
        may_follow = is_open[row] and start[row] - start[row - 1] > CLOCKS_DIFFER_SECONDS
        dropped[row] = start[row] + CLOCKS_DIFFER_SECONDS * may_follow < kept_until
    return dropped


def in_order(sessions: Sessions, chosen: Bools) -> Ints:
    """The chosen rows in order of vehicle and start."""
    rows = np.flatnonzero(chosen)
    return rows[np.argsort(timeline(sessions.take(rows))[0], kind="stable")]


def timeline(sessions: Sessions) -> tuple[Ints, Ints]:
    """Starts and ends with the vehicles laid end to end, so that one sorted search serves all.

    An open session takes up its first second only, since its end may never come.
    """
    offset = sessions.vehicle * LATEST
    end = np.where(sessions.is_open, sessions.plug_in + 1, sessions.plug_out)
    return offset + sessions.plug_in.astype(np.int64), offset + end.astype(np.int64)


def declaration_faults(declarations: Declarations, ids: Names) -> Names:
    needs = declarations.statement == Statement.NEEDS
    expects, energy_kwh = declarations.statement == Statement.EXPECTS, declarations.energy_kwh
    return first_reason(
        (is_blank(ids)[declarations.vehicle], "no vehicle id"),
        (
            ~np.isin(declarations.statement, list(Statement)),
            f"the statement is not one of {', '.join(Statement)}",
        ),
        (np.isnan(declarations.start) | np.isnan(declarations.end), "no start or no end"),
        (is_unset(declarations.start) | is_unset(declarations.end), UNSET_CLOCK),
        (declarations.end <= declarations.start, "ends at or before its start"),
        (needs & np.isnan(energy_kwh), "states a need but no energy"),
        (~needs & ~expects & ~np.isnan(energy_kwh), "only needs and expects have an energy"),
        _within("energy_kwh", energy_kwh, _LARGEST_KWH),
    )


def site_faults(names: Names, limit_kw: Floats) -> Names:
    return first_reason(
        (is_blank(names), "no site"),
        (
            (limit_kw <= 0) | (limit_kw > _LARGEST_FLEET_KW),
            f"limit_kw is not above 0 and at most {_LARGEST_FLEET_KW}; leave it empty for none",
        ),
    )


def price_faults(start: Floats, minutes: Floats, eur_per_mwh: Floats) -> Names:
    """`eur_per_mwh` has a row per interval and a column per price."""
    return _interval_faults(start, minutes, PERIOD_MINUTES, *_price_rules(eur_per_mwh))


def meter_faults(start: Floats, minutes: Floats, energy_kwh: Floats) -> Names:
    power_kw = 60 * energy_kwh / np.nan_to_num(minutes).clip(1, 60)
    return _interval_faults(start, minutes, METER_MINUTES, *_power_rules("energy", power_kw))


def trade_faults(start: Floats, minutes: Floats, power_kw: Floats, eur_per_mwh: Floats) -> Names:
    rules = *_power_rules("power", power_kw), *_price_rules(eur_per_mwh[:, None])
    return _interval_faults(start, minutes, PERIOD_MINUTES, *rules)


def _interval_faults(
    start: Floats, minutes: Floats, lengths: tuple[int, ...], *rules: tuple[Bools, str]
) -> Names:
    allowed = f"{', '.join(map(str, lengths[:-1]))} or {lengths[-1]}"
    return first_reason(
        (np.isnan(start), "no time"),
        (is_unset(start), UNSET_CLOCK),
        *rules,
        (~np.isin(minutes, lengths), f"the period is not {allowed} minutes long"),
        (
            start % (60 * np.fmax(minutes, 1)) != 0,
            "the period does not start on a multiple of its length",
        ),
    )


def _price_rules(eur_per_mwh: Floats) -> list[tuple[Bools, str]]:
    beyond = np.abs(eur_per_mwh).max(axis=1) > _LARGEST_EUR_PER_MWH
    return [
        (np.isnan(eur_per_mwh.sum(axis=1)), "no price"),
        (beyond, f"the price is beyond ±{_LARGEST_EUR_PER_MWH} EUR/MWh"),
    ]


def _power_rules(name: str, power_kw: Floats) -> list[tuple[Bools, str]]:
    beyond = np.abs(power_kw) > _LARGEST_FLEET_KW
    return [(np.isnan(power_kw), f"no {name}"), (beyond, f"the {name} is beyond any fleet's")]


def seconds_after_midnight(texts: Names) -> Floats:
    """Times of day such as 07:30. NaN for an empty one, and infinite for one that is no time."""
    seconds = {"": np.nan}
    for text in set(texts) - {""}:
        time = _TIME_OF_DAY.fullmatch(text)
        seconds[text] = HOUR_SECONDS * int(time[1]) + 60 * int(time[2]) if time else np.inf
    return np.array([seconds[text] for text in texts], dtype=np.float64)


def times_of_day(seconds: Floats) -> Names:
    """The reverse of `seconds_after_midnight`."""
    minutes = np.nan_to_num(seconds // 60, nan=-1).astype(np.int64).tolist()
    return np.array([f"{m // 60:02}:{m % 60:02}" if m >= 0 else "" for m in minutes], dtype=object)


def is_blank(ids: Names) -> Bools:
    return np.array([not name.strip() for name in ids], dtype=bool)


def is_unset(seconds: Floats) -> Bools:
    return (seconds < EARLIEST) | (seconds >= LATEST)


def _within(name: str, values: Floats, largest: float) -> tuple[Bools, str]:
    return (values < 0) | (values > largest), f"{name} is not between 0 and {largest}"
