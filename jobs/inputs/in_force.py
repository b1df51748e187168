"""Noting which settings, site limits and vehicle parameters are in force, for later settlements."""

import json
import logging
from datetime import datetime
from math import isfinite

from sqlalchemy.exc import SQLAlchemyError

from aggregator.errors import AggregatorError
from aggregator.fleet.log import NO_SITE, FleetLog
from db.books.parameter_journal import rules_at, store_vehicle_versions, vehicles_at
from db.fleet.log import read_log
from db.fleet.sites import read_site_limits
from db.fleet.vehicles import PARAMETERS
from db.tables.books import RulesVersion
from jobs.common.failures import describe
from jobs.installation import Installation

logger = logging.getLogger(__name__)

SHAPE_A_SETTLEMENT = {
    *("timezone", "feeder_kw", "vehicle", "estimation", "penalties", "dispatch", "settlement")
}
NOTHING_STATED = "{}"


def note_in_force(installation: Installation, now: datetime) -> None:
    """Journal what has changed. A failure is only logged: the next note makes up for it."""
    try:
        _note(installation, now)
    except (AggregatorError, SQLAlchemyError) as error:
        logger.warning("The settings in force were not noted. %s", describe(error))


def _note(installation: Installation, now: datetime) -> None:
    with installation.database.reading() as session:
        stated, noted = _stated(read_log(session, now, now)), vehicles_at(session, now)
        limits = {site: kw for site, kw in read_site_limits(session).items() if isfinite(kw)}
        last = rules_at(session, now)
    texts = {
        "settings_json": installation.settings.stored_json(dict.fromkeys(SHAPE_A_SETTLEMENT, True)),
        "site_limits_json": json.dumps(limits, sort_keys=True),
    }
    is_new = last is None or last.model_dump(exclude={"since"}) != texts
    changed = {
        name: text
        for name, text in (dict.fromkeys(noted, NOTHING_STATED) | stated).items()
        if text != noted.get(name, NOTHING_STATED)
    }
    if is_new or changed:
        with installation.database.writing() as session:
            if is_new:
                session.merge(RulesVersion(since=now, **texts))
            store_vehicle_versions(session, now, changed)


def _stated(log: FleetLog) -> dict[str, str]:
    """For each vehicle, a JSON object of what its row states."""
    columns = {name: getattr(log.fleet, name).tolist() for name in PARAMETERS}
    columns["ready_by"] = log.ready_by.tolist()
    stated = {}
    for row, (vehicle_id, home) in enumerate(zip(log.fleet.ids, log.sites.home, strict=True)):
        figures = {name: values[row] for name, values in columns.items() if isfinite(values[row])}
        site = {} if home == NO_SITE else {"site": log.sites.names[home]}
        stated[vehicle_id] = json.dumps(figures | site)
    return stated
