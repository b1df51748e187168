"""Noticing that an import holds stored sessions again, under other ids."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from sqlmodel import Session

from aggregator.arrays import Names
from aggregator.calendar import from_seconds
from aggregator.errors import InputError
from aggregator.fleet.log import Sessions
from db.fleet.sessions import sessions_up_to

# One export may round to the minute what another gives to the second.
_SAME_SECONDS = 60
# Fewer matches than these, of one vehicle or of a file, can be chance in a large fleet.
_ENOUGH_OF_VEHICLE = 3
_ENOUGH_OF_FILE = 5
_SPELLING = re.compile(r"[\W_]+|(?<!\d)0+(?=\d)")


def refuse_copies(
    session: Session, ids: Names, added: Sessions, last_key: int, leaving: Collection[int] = ()
) -> None:
    """Raise if the added sessions look like other vehicles' rows with keys up to `last_key`.

    Rows with keys in `leaving` are about to be removed, and do not count.
    """
    added = added.take(added.energy_kwh != 0)
    if not last_key or added.is_open.all():
        return
    since, until = added.plug_in.min() - _SAME_SECONDS, added.plug_in.max() + 2 * _SAME_SECONDS
    span = from_seconds(since), from_seconds(until)
    stored = _closed(*sessions_up_to(session, *span, last_key, leaving))
    new = _closed(ids, added)
    new = new[new["start"] <= stored["start"].max() + _SAME_SECONDS]
    if len(new) and len(copies := _copies(new, stored)):
        example = copies.iloc[0]
        raise InputError(
            f"{len(copies)} of its sessions look like stored ones under new ids: {example['id']!r} "
            f"has the times and energy of {example['id_stored']!r}, as on "
            f"{from_seconds(example['start']):%Y-%m-%d}. They would count twice. Export it with "
            "the stored ids, choose their column with --column vehicle_id=NAME, or give "
            "--new-vehicles if these are other vehicles."
        )


def _copies(new: pd.DataFrame, stored: pd.DataFrame) -> pd.DataFrame:
    """One match shows a respelled id. Any other id takes several, and most of its sessions."""
    respelled = _matches(new, stored, ["kwh", "plain_id"])
    # Vehicles that run to a timetable share their sessions, which then say nothing.
    matches = _matches(new, stored.drop_duplicates(["start", "end", "kwh"], keep=False), ["kwh"])
    if len(matches) < max(_ENOUGH_OF_FILE, len(new) / 2):
        of_pair = matches.groupby(["id", "id_stored"])["kwh"].transform("size")
        of_vehicle = matches["id"].map(new["id"].value_counts())
        matches = matches[(of_pair >= _ENOUGH_OF_VEHICLE) & (2 * of_pair >= of_vehicle)]
    return pd.concat([respelled, matches]).drop_duplicates(["id", "start"])


def _matches(new: pd.DataFrame, stored: pd.DataFrame, equal: list[str]) -> pd.DataFrame:
    pairs = pd.merge_asof(
        new,
        stored,
        on="start",
        by=equal,
        suffixes=("", "_stored"),
        tolerance=_SAME_SECONDS,
        direction="nearest",
    )
    ends_alike = (pairs["end"] - pairs["end_stored"]).abs() <= _SAME_SECONDS
    return pairs[ends_alike & (pairs["id"] != pairs["id_stored"])]


def _closed(ids: Names, sessions: Sessions) -> pd.DataFrame:
    """In order of their start. `plain_id` has no case, punctuation or leading zeros."""
    sessions = sessions.take(np.isfinite(sessions.energy_kwh) & ~sessions.is_open)
    plain = np.array([_SPELLING.sub("", name.casefold()) for name in ids], dtype=object)
    columns = {
        "id": pd.Series(ids[sessions.vehicle], dtype=object),
        "plain_id": pd.Series(plain[sessions.vehicle], dtype=object),
        "start": sessions.plug_in.astype(np.int64),
        "end": sessions.plug_out,
        "kwh": np.round(10 * sessions.energy_kwh).astype(np.int64),
    }
    return pd.DataFrame(columns).sort_values("start")
