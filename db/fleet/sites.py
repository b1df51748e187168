"""Storing and reading the sites' limits."""

import json
import logging
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from sqlalchemy import ColumnElement, bindparam, insert, select, union, update
from sqlmodel import Session, col

from aggregator.arrays import Floats, Ints, Names
from aggregator.fleet.merging import Fate, same
from aggregator.fleet.screening import site_faults
from db.access.columns import as_floats, execute_many, is_empty, listed
from db.tables.books import RulesVersion
from db.tables.fleet import ChargingSession, Site, Vehicle

logger = logging.getLogger(__name__)


def read_site_rows(session: Session) -> tuple[Names, Floats]:
    """Every name and limit as it is stored, unchecked."""
    rows = session.connection().execute(select(col(Site.site), col(Site.limit_kw))).all()
    names = np.array([str(name) for name, _ in rows], dtype=object)
    return names, as_floats([limit_kw for _, limit_kw in rows])


def read_site_limits(session: Session) -> dict[str, float]:
    """Each listed site's limit in kW, infinite where it has none.

    One whose row has become impossible keeps the limit that was last noted for it.
    """
    names, limit_kw = read_site_rows(session)
    faults = site_faults(names, limit_kw)
    limit_kw[np.isnan(limit_kw)] = np.inf
    limits_kw = dict(zip(names[faults == ""], limit_kw[faults == ""].tolist(), strict=True))
    if (faulty := faults != "").any():
        noted = select(col(RulesVersion.site_limits_json)).order_by(col(RulesVersion.since).desc())
        last_kw = json.loads(session.scalar(noted.limit(1)) or "{}")
        for name, fault in zip(names[faulty], faults[faulty], strict=True):
            logger.warning("The row of %r in the sites table is left out: %s.", name, fault)
            limits_kw |= {name: last_kw[name]} if name in last_kw else {}
    return limits_kw


def vehicles_sites(session: Session) -> set[str]:
    site = col(Vehicle.site)
    return set(map(str, session.scalars(select(site).where(site.is_not(None)).distinct())))


def used_sites(session: Session, names: Sequence[str]) -> set[str]:
    """Those that a vehicle or a session names."""
    asked = select(listed(session, names).c.value)
    sites = col(Vehicle.site), col(ChargingSession.site)
    used = union(*(select(site).where(site.is_not(None), site.in_(asked)) for site in sites))
    return set(map(str, session.connection().scalars(used)))


def stored_spellings(session: Session, names: Iterable[str]) -> dict[str, str]:
    """For names that ignore case, the spelling of a listed site, or else of an open session's."""
    listed_names, limit_kw = read_site_rows(session)
    # Of two spellings, the one with the lower limit is put in last, and stays.
    spellings = {n.casefold(): n for n in listed_names[np.argsort(limit_kw)[::-1]].tolist()}
    names = list(dict.fromkeys(filter(None, names)))
    if any(name.casefold() not in spellings for name in names):
        spellings = {name.casefold(): name for name in _open_sites(session)} | spellings
    return {name: spellings.setdefault(name.casefold(), name) for name in names}


def respell_open_sites(session: Session, channel: str) -> None:
    """Move a channel's sessions to a site that was listed after them, in another case."""
    site = col(ChargingSession.site)
    is_its = col(ChargingSession.record_id).startswith(channel)
    for written, spelling in stored_spellings(session, _open_sites(session, is_its)).items():
        if written != spelling:
            session.exec(
                update(ChargingSession).where(site == written, is_its).values(site=spelling)
            )


def _open_sites(session: Session, *conditions: ColumnElement[bool]) -> list[str]:
    query = select(col(ChargingSession.site)).distinct()
    query = query.where(is_empty(session, col(ChargingSession.plug_out)), *conditions)
    return sorted(str(name) for name in session.connection().scalars(query) if name)


def store_sites(session: Session, limits: Mapping[str, float]) -> Ints:
    """Add or update sites and give each one's `Fate`. An infinite or NaN limit is none."""
    stored = dict(zip(*read_site_rows(session), strict=True))
    names, limit_kw = np.array(list(limits), dtype=object), np.array(list(limits.values()), float)
    limit_kw[np.isinf(limit_kw)] = np.nan
    known = np.array([name in stored for name in names], dtype=bool)
    changed = ~same(limit_kw, np.array([stored.get(name, np.nan) for name in names]))
    for statement, chosen in (
        (insert(Site).values(site=bindparam("name")), ~known),
        (update(Site).where(col(Site.site) == bindparam("name")), known & changed),
    ):
        execute_many(session, statement, {"name": names[chosen], "limit_kw": limit_kw[chosen]})
    return np.select([~known, changed], [Fate.ADDED, Fate.UPDATED], Fate.UNCHANGED)
