"""Whether the chargers that connect over OCPP are there, and would keep their sites' limits."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from sqlmodel import Session

from aggregator.calendar import market_day
from db.steering.chargers import all_chargers, online_chargers
from jobs.common.phrases import count
from jobs.monitoring.problems import AlertKind, Finding
from jobs.settings import Settings

_TOLERATED = timedelta(minutes=30)
_NAMED = 10


def ocpp_chargers(session: Session, settings: Settings, now: datetime) -> Iterator[Finding]:
    if not settings.ocpp.port:
        return
    seen = {c.charger_id: c for c in all_chargers(session) if c.seen_at and not c.is_removed}
    online = online_chargers(session)
    gone = [
        n for n, c in seen.items() if n not in online and c.seen_at and now - c.seen_at > _TOLERATED
    ]
    if gone:
        # One charger is its installer's matter. With all of them gone, the log has no feed.
        are_all = len(gone) == len(seen)
        yield Finding(
            AlertKind.CHARGERS_OFFLINE,
            str(market_day(now)) if are_all else None,
            f"{count(len(gone), 'charger')} of {len(seen):,} went offline",
            f"Check the daemon's log, the proxy and any ocpp.upstream_url, then {_named(gone)}.",
            must_act=are_all,
        )
    if refusing := [name for name, charger in seen.items() if charger.refuses_share]:
        yield Finding(
            AlertKind.LIMITS_IGNORED,
            None,
            f"{count(len(refusing), 'charger')} refused a share of the site as default profile",
            f"While the daemon is down the site may go over its limit. Check {_named(refusing)}.",
            must_act=False,
        )


def _named(names: list[str]) -> str:
    more = f" and {len(names) - _NAMED:,} more" if names[_NAMED:] else ""
    return ", ".join(names[:_NAMED]) + more
