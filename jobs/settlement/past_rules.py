"""The settings, vehicle parameters and site limits that were in force at an earlier moment."""

import json
from dataclasses import replace
from datetime import date, datetime
from math import inf, nan
from typing import Any

import numpy as np
from sqlmodel import Session

from aggregator.fleet.log import NO_SITE, FleetLog, Sites
from db.books.parameter_journal import journal_start, rules_at, vehicles_changed_after
from db.fleet.vehicles import PARAMETERS
from db.tables.bids import Bid
from jobs.bidding.bid_inputs import LogReader
from jobs.inputs.in_force import SHAPE_A_SETTLEMENT
from jobs.settings import Settings


def rules_of(
    session: Session, settings: Settings, logs: LogReader, live: Bid, moment: datetime
) -> tuple[Settings, LogReader]:
    """The settings of that moment, and a reader of the log with its vehicles and site limits.

    Before the journal begins, the settings are the bid's, and the rest is as it was first noted.
    """
    noted_at = max(moment, journal_start(session) or moment)
    if (rules := rules_at(session, noted_at)) is None:
        return settings, logs
    past = _with(settings, rules.settings_json)
    if noted_at > moment and live.settings_json.startswith("{"):
        past = _with(past, live.settings_json)
    earlier, later = dict[str, str](), dict[str, str]()
    for version in vehicles_changed_after(session, noted_at):
        if version.since <= noted_at:
            earlier[version.vehicle_id] = version.stated_json
        else:
            later.setdefault(version.vehicle_id, version.stated_json)
    return past, _PastLog(past, logs, noted_at, earlier, later, json.loads(rules.site_limits_json))


def _with(settings: Settings, stored_json: str) -> Settings:
    """A key that only the stored or only the present release knows keeps its present meaning."""
    values = {name: getattr(settings, name) for name in Settings.model_fields}
    if stated := json.loads(stored_json):
        values["tariffs"] = stated.get("tariffs", ())  # They are stored only where there are any.
    for name, stored in stated.items():
        if name in SHAPE_A_SETTLEMENT and isinstance(stored, dict):
            present = values[name].model_dump()
            values[name] = {key: stored.get(key, value) for key, value in present.items()}
        elif name in SHAPE_A_SETTLEMENT:
            values[name] = stored
    del values["orders"]  # Today's lot need not fit an earlier feeder.
    return Settings.model_validate(values)


class _PastLog(LogReader):
    """Of each vehicle that has changed since `moment`, `later` holds the first change.

    `earlier` holds what was stated at that moment, if anything was.
    """

    def __init__(
        self,
        settings: Settings,
        logs: LogReader,
        moment: datetime,
        earlier: dict[str, str],
        later: dict[str, str],
        limits: dict[str, float],
    ) -> None:
        super().__init__(settings)
        self._logs, self._moment = logs, moment.timestamp()
        self._earlier, self._later, self._limits = earlier, later, limits

    def log(self, session: Session, first: date, last: date) -> FleetLog:
        log = self._logs.log(session, first, last)
        rows = [row for row, name in enumerate(log.fleet.ids) if name in self._later]
        stated = [self._stated(log.fleet.ids[row], log.first_seen[row]) for row in rows]

        def restored(values: Any, name: str) -> Any:
            values = values.copy()
            values[rows] = [each.get(name, nan) for each in stated]
            return values

        parameters = {name: restored(getattr(log.fleet, name), name) for name in PARAMETERS}
        return replace(
            log,
            fleet=replace(log.fleet, **parameters),
            ready_by=restored(log.ready_by, "ready_by"),
            sites=self._sites(log.sites, rows, [each.get("site") for each in stated]),
        )

    def _stated(self, vehicle_id: str, first_seen: float) -> dict[str, Any]:
        """A newcomer has its first parameters. One that was charging without any had none."""
        first = self._later[vehicle_id] if first_seen >= self._moment else "{}"
        return dict(json.loads(self._earlier.get(vehicle_id, first)))

    def _sites(self, sites: Sites, rows: list[int], homes: list[str | None]) -> Sites:
        names = sorted({*sites.names, *filter(None, homes)})
        number: dict[str | None, int] = {name: row for row, name in enumerate(names)}
        renumbered = np.array([*(number[name] for name in sites.names), NO_SITE])
        home = renumbered[sites.home]
        home[rows] = [number.get(name, NO_SITE) for name in homes]
        limit_kw = np.array([self._limits.get(name, inf) for name in names], dtype=np.float64)
        visits = replace(sites.visits, site=renumbered[sites.visits.site])
        return Sites(np.array(names, dtype=object), limit_kw, home, visits)
