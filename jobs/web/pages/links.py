"""The private links that open one vehicle's page each."""

import hashlib
import secrets
from datetime import datetime

from db.steering.drivers import delete_links
from db.tables.drivers import DriverLink
from jobs.dispatch.expectations import require_vehicle
from jobs.installation import Installation

PREFIX = "/d"
_SECRET_BYTES = 24


def make_link(installation: Installation, now: datetime, vehicle_id: str) -> str:
    """A new address, which cannot be shown again. The vehicle's earlier ones stay valid."""
    base, secret = installation.settings.web.url, secrets.token_urlsafe(_SECRET_BYTES)
    require_vehicle(installation, vehicle_id)
    with installation.database.writing() as session:
        session.add(DriverLink(digest=_digest(secret), vehicle_id=vehicle_id, made_at=now))
    return f"{base}{PREFIX}/{secret}"


def revoke_links(installation: Installation, vehicle_id: str) -> int:
    require_vehicle(installation, vehicle_id)
    with installation.database.writing() as session:
        return delete_links(session, vehicle_id)


def vehicle_behind(installation: Installation, secret: str) -> str | None:
    with installation.database.reading() as session:
        link = session.get(DriverLink, _digest(secret))
    return link.vehicle_id if link else None


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()
