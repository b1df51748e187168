"""A vehicle's story as JSON."""

from dataclasses import asdict
from datetime import datetime
from typing import Any

import numpy as np

from jobs.exports.writing import iso_time
from jobs.reports.explain.remarks import remarks
from jobs.reports.explain.story import Story


def story_document(story: Story) -> dict[str, object]:
    """Its lists have a figure for each period in `start_utc`, except `quarter_load_kw`."""
    return {
        "vehicle_id": story.vehicle_id,
        **story.bid.model_dump(include={"day", "method", "kind", "minutes"}),
        "start_utc": [iso_time(start) for start in story.delivery.starts],
        "history": [asdict(past, dict_factory=_with_lists) for past in story.history],
        "plan": story.plan and asdict(story.plan, dict_factory=_with_lists),
        "actual": story.actual and asdict(story.actual, dict_factory=_with_lists),
        "sessions": [asdict(stay, dict_factory=_with_lists) for stay in story.stays],
        "remarks": remarks(story),
    }


def _with_lists(fields: list[tuple[str, Any]]) -> dict[str, object]:
    return {name: _plain(each) for name, each in fields}


def _plain(value: object) -> object:
    if isinstance(value, datetime):
        return iso_time(value)
    return value.tolist() if isinstance(value, np.ndarray) else value
