"""What is wrong right now, worked out from the database."""

from datetime import datetime

from jobs.installation import Installation
from jobs.monitoring.checks import bids, feeds, settlements, system
from jobs.monitoring.checks.system import free_mb, nearest_existing
from jobs.monitoring.problems import Finding, Problem

__all__ = ["Finding", "Problem", "find_problems", "free_mb", "nearest_existing"]

_CHECKS = (
    bids.missing_bids,
    bids.poor_bids,
    bids.failed_handovers,
    feeds.silent_log,
    feeds.missing_prices,
    settlements.overdue_settlements,
    settlements.large_deviations,
    system.failed_jobs,
    system.stuck_mail,
    system.low_disk,
)


def find_problems(installation: Installation, now: datetime) -> list[Finding]:
    with installation.database.reading() as session:
        return [each for check in _CHECKS for each in check(session, installation.settings, now)]
