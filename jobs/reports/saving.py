"""Keeping reports in the reports folder, and keeping them true."""

from datetime import date, datetime
from pathlib import Path

from jobs.installation import Installation
from jobs.reports import editions
from jobs.reports.daily import daily_report
from jobs.reports.rendering import Report, write_report


def save_report(installation: Installation, report: Report) -> Path:
    """Write it to the reports folder, and remember its figures in case they change."""
    page = write_report(report, installation.settings.daemon.reports_folder)
    _remember(installation, report)
    return page


def rewrite_report(installation: Installation, now: datetime, day: date) -> None:
    """Replace the day's saved report. One that was cleared away is not brought back."""
    report, folder = (
        daily_report(installation, now, day),
        installation.settings.daemon.reports_folder,
    )
    if (folder / f"{report.name}.html").exists():
        write_report(report, folder)
    _remember(installation, report)


def rewrite_outdated(installation: Installation, now: datetime) -> None:
    """Replace each saved report whose figures have changed by much."""
    with installation.database.reading() as session:
        days = editions.outdated_days(session, installation.settings, now)
    for day in days:
        rewrite_report(installation, now, day)


def _remember(installation: Installation, report: Report) -> None:
    if report.edition:
        with installation.database.writing() as session:
            session.merge(report.edition)
