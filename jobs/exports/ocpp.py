"""Each vehicle's day-ahead schedule as an OCPP 1.6 SetChargingProfile request."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Floats, Names
from aggregator.calendar import DeliveryDay
from db.market.bids import bid_schedules
from db.tables.bids import Bid
from jobs.exports.writing import iso_time, json_array

logger = logging.getLogger(__name__)


def ocpp_messages(session: Session, bid: Bid) -> Iterator[bytes]:
    delivery = DeliveryDay(bid.day, bid.minutes)
    ids, schedule_kw = bid_schedules(session, bid, delivery.periods)
    logger.warning(
        "Do not enforce these profiles. They were planned a day ahead for stays that were only "
        "expected, and cars that obey them leave without much of their energy. To steer "
        "chargers, use `aggregator dispatch`."
    )
    if not len(ids):
        logger.warning(
            "The bid for %s holds no vehicle's schedule, so there is no profile. It was a "
            "fallback, was made for an empty fleet, or has been pruned.",
            bid.day,
        )
    return json_array(_messages(delivery, ids, schedule_kw))


def _messages(delivery: DeliveryDay, ids: Names, schedule_kw: Floats) -> Iterator[dict[str, Any]]:
    """OCPP 1.6 cannot discharge: such periods get a limit of zero, and each message says so."""
    omitted_kwh = ((-schedule_kw).clip(0).sum(axis=1) * delivery.period_hours).round(3)
    if omitted_kwh.any():
        logger.warning(
            "OCPP 1.6 cannot discharge. %.1f kWh from %d vehicles are not in these profiles; "
            "see omitted_discharge_kwh, and `export schedules` for the whole plan.",
            omitted_kwh.sum(),
            np.count_nonzero(omitted_kwh),
        )
    for vehicle_id, power_kw, omitted in zip(ids, schedule_kw, omitted_kwh.tolist(), strict=True):
        yield {
            "vehicle_id": vehicle_id,
            "omitted_discharge_kwh": omitted + 0.0,
            "action": "SetChargingProfile",
            "payload": {"connectorId": 1, "csChargingProfiles": _profile(delivery, power_kw)},
        }


def _profile(delivery: DeliveryDay, power_kw: Floats) -> dict[str, Any]:
    watts = (1000 * power_kw.clip(0)).round().astype(int)
    period_seconds = 60 * delivery.minutes
    start = iso_time(delivery.start)
    return {
        "chargingProfileId": int(f"{delivery.day:%Y%m%d}"),
        # A profile replaces the one on its level, and tomorrow's arrives while today's is in force.
        "stackLevel": delivery.day.toordinal() % 2,
        "chargingProfilePurpose": "TxDefaultProfile",
        "chargingProfileKind": "Absolute",
        "validFrom": start,
        "validTo": iso_time(delivery.end),
        "chargingSchedule": {
            "startSchedule": start,
            "duration": len(watts) * period_seconds,
            "chargingRateUnit": "W",
            "chargingSchedulePeriod": [
                {"startPeriod": period * period_seconds, "limit": int(watts[period])}
                for period in np.flatnonzero(np.diff(watts, prepend=-1)).tolist()
            ],
        },
    }
