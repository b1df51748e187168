"""The daemon's lanes, driven by hand on a clock that the test sets."""

from db.tables.operations import Alert
from jobs.daemon.lanes import Lanes
from jobs.monitoring.status import read_status
from tests.support.installations import installation_on
from tests.support.operations import (
    QUICK,
    Clock,
    rows,
    stock,
)


def daemon(database, now, stocked=None, **settings):
    usual = QUICK | {"inbox": {"quiet_seconds": 0}, "dispatch": {"steering": False}}
    installation = installation_on(database, **usual | settings)
    return Lanes(stock(installation, **stocked or {}), Clock(now))


def go(lanes, now, *names):
    lanes.clock.now = now
    for name in names or ("fetch", "trade", "shadow", "watch"):
        getattr(lanes, name)()


def alerts(lanes):
    return sorted(alert.kind for alert in rows(lanes.installation, Alert))


def problems(lanes, now):
    return {f.problem: f.must_act for f in read_status(lanes.installation, now).findings}
