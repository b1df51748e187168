"""What steering asks of a way to the chargers. It knows no more of any channel than this."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol

from sqlmodel import Session

from aggregator.dispatch.profiles import FREE, Profile
from db.tables.steering import SentProfile
from jobs.installation import Installation


@dataclass(frozen=True)
class Charger:
    """What a channel knows of one open session's charger, and None where it knows nothing."""

    # Whatever the channel needs to reach it. Only that channel looks inside.
    address: Any = None
    session_id: str | None = None
    # When the session's energy so far, and its state of charge, were read.
    read_at: datetime | None = None
    charge_percent: float | None = None
    # The charger's own word that the car takes nothing although it may.
    is_car_resting: bool = False
    # Why it can draw nothing or take no profile, as the end of a sentence: "is offline".
    fault: str | None = None
    # The most that it draws while the session has no profile of its own.
    default_kw: float = FREE
    unit: str | None = None
    phases: int | None = None
    most_periods: int | None = None


@dataclass(frozen=True)
class Order:
    """A profile for one session, about to be sent."""

    vehicle_id: str
    plug_in: datetime
    site: str | None
    charger: Charger
    profile: Profile
    phases: int


class Channel(Protocol):
    """A way to the chargers, with whatever it can tell about them."""

    @property
    def name(self) -> str: ...

    @property
    def sends_limits(self) -> bool:
        """False for one that only tells."""

    @property
    def reaches_all(self) -> bool:
        """Whether it can also steer a session that `chargers` does not list."""

    def chargers(self, session: Session, now: datetime) -> Mapping[int, Charger]:
        """The open sessions that it knows, by the id of their row in `sessions`."""

    def why_stale(self, session: Session, now: datetime) -> str | None:
        """A sentence with no full stop, if its sessions' readings can no longer be trusted."""

    def send(
        self, installation: Installation, now: datetime, orders: list[Order]
    ) -> list[SentProfile]:
        """The stored profiles of the leading orders that it tried, in bounded time."""
