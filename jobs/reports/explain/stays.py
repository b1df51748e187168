"""Each of a vehicle's sessions in sentences: when it was expected to leave, and how it charged."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from aggregator.calendar import to_seconds
from db.reporting.lookups import NOTICEABLE_KWH
from jobs.reports.explain.story import QUARTER_MINUTES, Story
from jobs.reports.wording import clock, energy
from jobs.settlement.predictions import PredictedStay

_QUARTER = timedelta(minutes=QUARTER_MINUTES)


def stay_remarks(story: Story) -> Iterator[str]:
    for stay in story.stays:
        said = [
            f"Plugged in {_when(stay.plug_in, story.timezone)}.",
            _prediction(stay, story.timezone),
            _departure(stay, story.timezone),
            *_charging(story, stay),
        ]
        yield " ".join(said)


def _prediction(stay: PredictedStay, timezone: ZoneInfo) -> str:
    if stay.source == "unknown" or not stay.median:
        text = "The driver was not known, so no departure was predicted."
    elif stay.source == "stated" or not (stay.early and stay.late):
        text = f"Its stated departure was {_when(stay.median, timezone)}."
    else:
        median, early, late = (_when(at, timezone) for at in (stay.median, stay.early, stay.late))
        text = f"It was predicted to leave {median}, likely between {early} and {late}."
    ready = f" It had to be ready by {_when(stay.ready_by, timezone)}." if stay.ready_by else ""
    return text + ready


def _departure(stay: PredictedStay, timezone: ZoneInfo) -> str:
    if not stay.plug_out:
        return "It is still plugged in."
    verb = "before it was full, with" if stay.was_cut_short else "and needed"
    need = "" if stay.energy_kwh is None else f" {verb} {energy(stay.energy_kwh)}"
    return f"It left {_when(stay.plug_out, timezone)}{need}."


def _charging(story: Story, stay: PredictedStay) -> Iterator[str]:
    """A quarter-hour that two sessions share is told with the later one."""
    if not story.actual:
        return
    power_kw, start = story.actual.quarter_load_kw, story.delivery.start
    ends = to_seconds(start) + _QUARTER.total_seconds() * np.arange(1, len(power_kw) + 1)
    begun = np.searchsorted([each.plug_in.timestamp() for each in story.stays], ends)
    kwh = np.where(begun - 1 == story.stays.index(stay), power_kw, 0) * QUARTER_MINUTES / 60
    for verb, part in (("charged", kwh.clip(0)), ("discharged", (-kwh).clip(0))):
        if part.sum() >= NOTICEABLE_KWH:
            first, last = np.flatnonzero(part)[[0, -1]].tolist()
            since, until = (clock(start + n * _QUARTER, story.timezone) for n in (first, last + 1))
            yield f"On this day it {verb} {energy(part.sum())} between {since} and {until}."


def _when(instant: datetime, timezone: ZoneInfo) -> str:
    return f"{instant.astimezone(timezone):%a %H:%M}"
