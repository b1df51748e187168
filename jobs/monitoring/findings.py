"""What is wrong right now, worked out from the database."""

from dataclasses import replace
from datetime import datetime

from aggregator.moved import keep_old_names
from db.operations.alerts import acknowledged
from jobs.installation import Installation
from jobs.monitoring.checks import (
    bids,
    chargers,
    feeds,
    meters,
    risk,
    settlements,
    silence,
    steering,
    system,
)
from jobs.monitoring.checks.system import free_mb, nearest_existing
from jobs.monitoring.problems import AlertKind, Finding

__all__ = ["AlertKind", "Finding", "find_problems", "free_mb", "nearest_existing"]

_CHECKS = (
    bids.missing_bids,
    bids.poor_bids,
    bids.doubted_bids,
    bids.outdated_bid,
    bids.failed_handovers,
    silence.silences,
    feeds.rows_left_out,
    feeds.half_stored_files,
    feeds.missing_prices,
    settlements.overdue_settlements,
    settlements.large_deviations,
    steering.steering,
    chargers.ocpp_chargers,
    meters.silent_meters,
    risk.vehicles_at_risk,
    system.failed_jobs,
    system.restored,
    system.stuck_mail,
    system.low_disk,
)


def find_problems(installation: Installation, now: datetime) -> list[Finding]:
    with installation.database.reading() as session:
        found = [each for check in _CHECKS for each in check(session, installation.settings, now)]
        taken_on = acknowledged(session)
    return [replace(f, must_act=False) if (f.problem, f.occasion) in taken_on else f for f in found]


keep_old_names(__name__)
