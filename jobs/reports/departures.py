"""This morning's cars, which no settlement covers yet: who left short, and who may yet."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from sqlmodel import Session

from aggregator.calendar import from_seconds, market_day, market_moment
from db.fleet.sessions import read_sessions
from db.reporting.lookups import NOTICEABLE_KWH
from jobs.bidding.bid_inputs import LogReader
from jobs.common.phrases import count
from jobs.dispatch.outlook import VehicleOutlook, outlook
from jobs.reports.document import Action, Row, Section
from jobs.reports.wording import clock, energy, figure
from jobs.settings import Settings
from jobs.settlement.baseline_rows import BASELINE_WEEKS

_TITLE = "This morning"
_ROWS, _NAMED = 12, 3
_SOON = timedelta(hours=8)
# Some driver always leaves early. A site that lacks this much has another cause.
_MUCH_SHARE, _MUCH_KWH = 0.1, 10


@dataclass(frozen=True)
class Departure:
    """A car that left today, with what it got and what it is estimated to have lacked."""

    vehicle_id: str
    site: str
    at: datetime
    got_kwh: float
    short_kwh: float


def read_departures(session: Session, settings: Settings, now: datetime) -> list[Departure]:
    """Those of which it is known whether they were full, the worst off first."""
    today = market_day(now)
    midnight = market_moment(today)
    _, recent, _ = read_sessions(session, midnight, now)
    if not np.isfinite(recent.was_full[~recent.is_open]).any():
        return []
    # By as many weeks as the day's settlement will go by, so that the two agree.
    weeks = BASELINE_WEEKS if recent.is_cut_short.any() else 0
    logs, first = LogReader(settings), today - timedelta(weeks=weeks)
    log = logs.log(session, first, today)
    record = logs.record(log, first, today, now).owing(log, midnight.timestamp())
    sessions = record.sessions
    left = sessions.take((sessions.plug_out > midnight.timestamp()) & ~np.isnan(sessions.was_full))
    columns = (
        record.fleet.ids[left.vehicle],
        np.append(record.sites.names, "")[record.sites.of(left)],
        map(from_seconds, left.plug_out),
        record.as_logged(left).energy_kwh.tolist(),
        record.left_without_kwh(left).tolist(),
    )
    return sorted(map(Departure, *columns), key=lambda each: -each.short_kwh)


def read_yet_to_leave(session: Session, settings: Settings, now: datetime) -> list[VehicleOutlook]:
    """The plugged-in cars that are at risk and will leave within hours, the worst off first."""
    cars = outlook(session, settings, now, only_trouble=True).vehicles
    return [each for each in cars if each.at_risk and each.leaves_utc <= now + _SOON]


def actions(departures: list[Departure]) -> Iterator[Action]:
    by_site: dict[str, list[Departure]] = {}
    for each in departures:
        by_site.setdefault(each.site, []).append(each)
    lacking = {site: own for site, own in by_site.items() if _lack_much(own)}
    if short := _short([each for each in departures if each.site in lacking]):
        sites = list(filter(None, lacking))
        where = f" at {sites[0]!r}" if len(lacking) == len(sites) == 1 else ""
        worst = ", ".join(f"{e.vehicle_id} ({energy(e.short_kwh)})" for e in short[:_NAMED])
        yield Action(
            f"{count(len(short), 'vehicle')}{where} left {_lacked(short)} short this morning",
            f"Worst off: {worst}. They may have to charge on the way. Check whether a site's limit "
            "held them back, or they left earlier than usual.",
        )


def section(
    departures: list[Departure], at_risk: list[VehicleOutlook], timezone: ZoneInfo
) -> Iterator[Section]:
    short, sentences = _short(departures), []
    if departures:
        how = f"{len(short):,} of them short by {_lacked(short)} in all" if short else "none short"
        sentences.append(f"{count(len(departures), 'vehicle')} left since midnight, {how}.")
    if at_risk:
        sentences.append(
            f"{count(len(at_risk), 'vehicle')} still plugged in may leave short. "
            "`aggregator outlook` says what would help."
        )
    rows = [
        *(_row_of_waiting(each, timezone) for each in at_risk[:_ROWS]),
        *(_row(each, timezone) for each in short[:_ROWS]),
    ]
    if rows:
        yield Section(
            _TITLE,
            sentences,
            header=["Vehicle", "Leaving", "Got, kWh", "Short, kWh"],
            rows=rows,
            footnote="What a car lacks is estimated from its usual need, or as declared if more.",
        )
    elif sentences:
        yield Section(_TITLE, sentences)


def _short(departures: list[Departure]) -> list[Departure]:
    return [each for each in departures if each.short_kwh >= NOTICEABLE_KWH]


def _lacked(departures: list[Departure]) -> str:
    return f"about {energy(sum(each.short_kwh for each in departures))}"


def _lack_much(departures: list[Departure]) -> bool:
    short_kwh = sum(each.short_kwh for each in departures)
    need_kwh = short_kwh + sum(each.got_kwh for each in departures)
    return short_kwh >= max(_MUCH_KWH, _MUCH_SHARE * need_kwh)


def _row(car: Departure, timezone: ZoneInfo) -> Row:
    figures = [clock(car.at, timezone), figure(car.got_kwh, 1), figure(car.short_kwh, 1)]
    return Row(car.vehicle_id, figures, car.site and f"At {car.site}.")


def _row_of_waiting(car: VehicleOutlook, timezone: ZoneInfo) -> Row:
    figures = [clock(car.leaves_utc, timezone), figure(car.taken_kwh, 1), figure(car.short_kwh, 1)]
    where, problem = f" at {car.site}" if car.site else "", f", and {car.problem}"
    return Row(car.vehicle_id, figures, f"Still plugged in{where}{problem if car.problem else ''}.")
