"""The likely cause of a doubted bid: what stands out, or has changed since the last sound one."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from aggregator.fleet.usage import mean_power_kw
from jobs.bidding.profile import FleetProfile, Volume, is_overrated, power_kw, twins
from jobs.bidding.yardstick import Yardstick
from jobs.common.phrases import count
from jobs.settings import Settings
from jobs.settings.model_values import settings_json

_NOTABLE_FACTOR = 1.3
_OUTLIER_TIMES = 4
_NOTABLE_SHARE = 0.2
_MOST_CAUSES = 3


def likely_cause(yardstick: Yardstick, settings: Settings, volume: Volume) -> str:
    causes = [
        *_limits(yardstick, settings, volume),
        *_vehicles(yardstick),
        *_sessions(yardstick),
        *_declarations(yardstick),
        *_changed_settings(yardstick, settings),
    ]
    if not causes:
        return "No change in the settings, vehicles or log stands out, so look at the prices."
    return f"Likely cause: {'; or '.join(causes[:_MOST_CAUSES])}."


def _limits(yardstick: Yardstick, settings: Settings, volume: Volume) -> Iterator[str]:
    if settings.feeder_kw and volume.peak_kw > settings.feeder_kw / _NOTABLE_FACTOR:
        yield f"feeder_kw = {settings.feeder_kw:g} limits it (the unit is kW, not MW)"
    record = yardstick.logged.record
    site, sites = record.sites.of(record.sessions), record.sites
    taken_kwh = np.bincount(
        site + 1, np.nan_to_num(record.sessions.energy_kwh), len(sites.names) + 1
    )
    hours = 24 * max(len(yardstick.logged.days), 1)
    for tight in np.flatnonzero(sites.limit_kw * hours < taken_kwh[1:]):
        yield f"site {sites.names[tight]!r} has a limit of only {sites.limit_kw[tight]:g} kW"


def _vehicles(yardstick: Yardstick) -> Iterator[str]:
    record, now, before = yardstick.logged.record, yardstick.fleet, yardstick.fleet_before
    fleet, sessions = record.fleet, record.sessions
    if not len(fleet):
        return
    chargers_kw = power_kw(fleet)
    row, typical_kw = int(chargers_kw.argmax()), float(np.median(chargers_kw))
    is_new = not before or now.largest_kw > _NOTABLE_FACTOR * before.largest_kw
    is_general = is_overrated(record)
    if before:
        was_kw = before.mean_charge_kw
        is_general = typical_kw > 2 * was_kw or now.mean_charge_kw < was_kw / 2
    too_slow = mean_power_kw(sessions) > _NOTABLE_FACTOR * fleet.charge_kw[sessions.vehicle]
    if is_general or too_slow.sum() > _NOTABLE_SHARE * len(sessions):
        yield f"charge_kw is typically {np.median(fleet.charge_kw):,g} (see `export vehicles`)"
    elif is_new and chargers_kw[row] > _OUTLIER_TIMES * typical_kw:
        name = f"vehicle {fleet.ids[row]!r}"
        if chargers_kw[row] > max(record.rated_kw[row], fleet.discharge_kw[row]):
            fastest = np.where(sessions.vehicle == row, mean_power_kw(sessions), 0).argmax()
            yield (
                f"{name} has a session of {sessions.energy_kwh[fastest]:,.0f} kWh at "
                f"{chargers_kw[row]:,.0f} kW (see `export sessions`)"
            )
        else:
            yield (
                f"{name} has charge_kw = {fleet.charge_kw[row]:g}, discharge_kw = "
                f"{fleet.discharge_kw[row]:g} and max_kwh = {fleet.max_kwh[row]:g}"
            )


def _sessions(yardstick: Yardstick) -> Iterator[str]:
    record, now, before = yardstick.logged.record, yardstick.fleet, yardstick.fleet_before
    if now.twin_share > _NOTABLE_SHARE + (before.twin_share if before else 0):
        one, other = record.fleet.ids[list(twins(record.sessions)[-1])]
        yield f"the history was imported again under new ids, such as {one!r} and {other!r}"
    elif before and now.vehicles > _NOTABLE_FACTOR * before.vehicles:
        new = count(now.vehicles - before.vehicles, "new vehicle id")
        yield f"the log has {new} (if the fleet grows, say so with `aggregator expect`)"
    elif before and not 1 / _NOTABLE_FACTOR < _change(now, before) < _NOTABLE_FACTOR:
        yield "past sessions were added, removed or given in another unit, or vehicles retired"


def _change(now: FleetProfile, before: FleetProfile) -> float:
    return (now.daily_kwh or 0) / before.daily_kwh if before.daily_kwh else 1


def _declarations(yardstick: Yardstick) -> Iterator[str]:
    said, fleet = yardstick.logged.record.declarations, yardstick.logged.record.fleet
    for row in np.flatnonzero(said.energy_kwh > fleet.max_kwh[said.vehicle])[:1]:
        name = fleet.ids[said.vehicle[row]]
        yield f"vehicle {name!r} is declared to need {said.energy_kwh[row]:,.0f} kWh"


def _changed_settings(yardstick: Yardstick, settings: Settings) -> Iterator[str]:
    if yardstick.last:
        before = _flat(json.loads(yardstick.last.settings_json))
        present = _flat(json.loads(settings_json(settings)))
        if before and before.pop("tariffs", None) != present.pop("tariffs", None):
            yield "the tariffs changed"
        for key, value in present.items():
            if before.get(key, value) != value:
                was, now = ("unset" if each is None else each for each in (before[key], value))
                yield f"{key} changed from {was} to {now}"


def _flat(tables: dict[str, Any], prefix: str = "") -> dict[str, object]:
    flat: dict[str, object] = {}
    for key, value in tables.items():
        flat |= (
            _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat
