"""Finding the sessions that a file stored under the wrong times."""

from collections.abc import Iterator

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Names
from aggregator.calendar import from_seconds
from aggregator.fleet.log import Sessions
from aggregator.fleet.screening import is_unset
from db.fleet.session_rows import SessionRows, read_session_rows


def misread_rows(
    session: Session, misread: tuple[Names, Sessions], meant: tuple[Names, Sessions]
) -> SessionRows | None:
    """The stored sessions that equal a misread one, and start where none is meant.

    Each reading is vehicle ids and sessions.
    """
    if not len(dated := misread[1].plug_in[~is_unset(misread[1].plug_in)]):
        return None
    stored = read_session_rows(session, from_seconds(dated.min()), from_seconds(dated.max() + 1))
    wrong, starts = set(_as_tuples(*misread)), {row[:2] for row in _as_tuples(*meant)}
    rows = _as_tuples(stored.ids, stored.sessions)
    return stored.take(np.array([row in wrong and row[:2] not in starts for row in rows], bool))


def _as_tuples(ids: Names, sessions: Sessions) -> Iterator[tuple[object, ...]]:
    ended = np.where(sessions.is_open, 0, [sessions.plug_out, sessions.energy_kwh.round(6)])
    return zip(ids[sessions.vehicle], sessions.plug_in.tolist(), *ended.tolist(), strict=True)
