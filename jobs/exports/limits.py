"""The limits that were sent to chargers, with what became of each."""

import json
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from sqlmodel import Session

from aggregator.calendar import from_seconds
from db.reporting.exports import Selection
from db.steering.dispatches import profiles_of_days
from db.tables.steering import SentProfile
from jobs.exports.writing import ExportTable

_HEADER = ("vehicle_id", "start_utc", "minutes", "limit_kw", "profile_id", "plug_in", "sent_at")
_OUTCOME = ("channel", "answer", "result", "result_at", "detail")


def limits(session: Session, selection: Selection) -> ExportTable:
    """A row for each period of each profile. One without `minutes` lasts to the session's end."""
    batches = profiles_of_days(session, selection.first, selection.last)
    rows = ([row for profile in batch for row in _rows(profile)] for batch in batches)
    return ExportTable((*_HEADER, *_OUTCOME), (list(zip(*each, strict=True)) for each in rows))


def _rows(profile: SentProfile) -> Iterator[tuple[Any, ...]]:
    about = profile.id, profile.plug_in, profile.sent_at, *(getattr(profile, n) for n in _OUTCOME)
    for (start, limit_kw), (end, _) in pairwise([*json.loads(profile.periods), (0, None)]):
        if limit_kw is not None:
            minutes = (end - start) // 60 if end else None
            yield profile.vehicle_id, from_seconds(start), minutes, limit_kw, *about
