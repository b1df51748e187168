"""The alerts that have been raised."""

from datetime import datetime

from sqlmodel import Session, col, select

from db.tables.operations import Alert


def was_raised(session: Session, kind: str, occasion: str) -> bool:
    return session.get(Alert, (kind, occasion)) is not None


def alerts_since(session: Session, since: datetime) -> list[Alert]:
    query = select(Alert).where(Alert.raised_at >= since).order_by(col(Alert.raised_at))
    return list(session.exec(query))


def acknowledged(session: Session) -> set[tuple[str, str]]:
    """The kind and occasion of each alert that someone has taken on."""
    query = select(Alert.kind, Alert.occasion).where(col(Alert.acknowledged_at).is_not(None))
    return set(session.exec(query))


def find_alerts(session: Session, *, only_open: bool) -> list[Alert]:
    """Oldest first. An alert is open until it is acknowledged."""
    query = select(Alert).order_by(col(Alert.raised_at), Alert.kind, Alert.occasion)
    is_open = col(Alert.acknowledged_at).is_(None)
    return list(session.exec(query.where(is_open) if only_open else query))
