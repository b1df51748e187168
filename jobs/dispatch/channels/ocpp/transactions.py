"""How a message changes a transaction, whatever the order in which the messages come."""

from datetime import UTC, datetime, timedelta

from aggregator.calendar import HOUR_SECONDS
from aggregator.fleet.screening import CAR_KW, CAR_KWH
from db.tables.ocpp import OcppTransaction
from jobs.dispatch.channels.ocpp.events import TransactionEvent
from jobs.dispatch.channels.ocpp.payloads import moment
from jobs.dispatch.channels.ocpp.samples import MeterSample

RESTING = "SuspendedEV"
CHARGING_STATES = ("Charging", "SuspendedEVSE", RESTING)

_MINUTE = timedelta(minutes=1)
# No queue is this old, so such a clock was never set.
_OLDEST = timedelta(days=730)
_FURTHEST_AHEAD = timedelta(days=1)
_LAST_READING_WITHIN = timedelta(minutes=5)
# A sample may be rounded to a tenth of a kWh, and so lie below the start's register.
_ROUNDING_WH = 100
_LARGEST_KWH = 2000
_STANDBY_KW, _STANDBY_KWH = 0.5, 0.05


def believed(stamp: str | None, now: datetime) -> datetime:
    """The charger's time, or now if that is unreadable, unset or still to come."""
    stated = moment(stamp)
    return stated if stated and now - _OLDEST < stated <= now + _MINUTE else now


def time_of(transaction: OcppTransaction, stamp: str | None, now: datetime) -> datetime:
    """A time in this transaction. A clock that was wrong at its start may since have been set."""
    if stated := moment(stamp):
        earliest = transaction.started_at if transaction.start_mark else now - _OLDEST
        for error_seconds in (transaction.clock_error_seconds, 0):
            seconds = stated.timestamp() + error_seconds
            if (earliest - _MINUTE).timestamp() <= seconds <= (now + _FURTHEST_AHEAD).timestamp():
                return datetime.fromtimestamp(seconds, UTC)
    return now


def apply(transaction: OcppTransaction, event: TransactionEvent, now: datetime) -> None:
    if event.step == "start" and not transaction.start_mark:
        started_at = transaction.started_at = believed(event.stamp, now)
        error = started_at - (moment(event.stamp) or started_at)
        transaction.start_mark = event.mark
        transaction.clock_error_seconds = error.total_seconds()
        transaction.read_at = transaction.read_at or started_at
        if event.register_wh is not None:
            _count_from(transaction, event.register_wh, None)
    at = time_of(transaction, event.stamp, now)
    transaction.connector = transaction.connector or event.connector
    transaction.plug = transaction.plug or event.plug
    for sample in event.samples:
        sampled_at = time_of(transaction, sample.stamp or event.stamp, now)
        _read(transaction, sample, sampled_at, is_own=event.transaction_id is not None)
    if not transaction.start_mark:
        transaction.started_at = min(transaction.started_at, at)
    is_latest = event.sequence_number >= transaction.sequence_number
    if event.state and event.step != "stop" and is_latest:
        transaction.sequence_number = event.sequence_number
        enter_state(transaction, event.state, at)
    if event.step == "stop" and not transaction.has_stop:
        transaction.has_stop, transaction.ended_at = True, at
        _take_final(transaction, event.register_wh, at)
    elif transaction.ended_at and not transaction.has_stop and event.transaction_id:
        transaction.ended_at = None if at > transaction.ended_at + _MINUTE else transaction.ended_at


def enter_state(transaction: OcppTransaction, state: str, at: datetime) -> None:
    """The states on the way out are not kept, since they say nothing of the battery."""
    if state == "Charging":
        transaction.rested_at = None
    elif state == RESTING and transaction.state != RESTING:
        transaction.rested_at = transaction.rested_at or at
    if state in CHARGING_STATES or transaction.state not in CHARGING_STATES:
        transaction.state = state


def end_before(transaction: OcppTransaction, successor: OcppTransaction) -> None:
    """End one whose stop was lost. The next start on its connector has its last register."""
    before_kwh, first_wh = transaction.energy_kwh, transaction.first_wh
    if first_wh is not None and successor.first_wh and successor.first_wh >= first_wh:
        taken_kwh = (successor.first_wh - first_wh) / 1000
        if _is_possible(taken_kwh, successor.started_at - transaction.started_at):
            transaction.energy_kwh = max(before_kwh, taken_kwh)
    has_drawn_since = transaction.energy_kwh > before_kwh + _STANDBY_KWH
    last_seen_at = None if has_drawn_since else transaction.read_at
    ended_at = transaction.ended_at or last_seen_at or successor.started_at
    transaction.ended_at = min(ended_at, successor.started_at)


def was_full(transaction: OcppTransaction) -> bool | None:
    """Whether the car left full, where the charger's states or the battery's level tell."""
    if transaction.ended_at is None:
        return None
    is_drawing = (transaction.power_kw or 0) > _STANDBY_KW
    if transaction.charge_percent == 100:
        return True
    if transaction.rested_at and transaction.energy_kwh > _STANDBY_KWH:
        # Many cars stop drawing when they are unlocked, just before the cable comes out.
        return not (is_drawing and transaction.ended_at - transaction.rested_at < _MINUTE)
    if transaction.state == "Charging" and (is_drawing or transaction.power_kw is None):
        return False
    return False if transaction.state == "SuspendedEVSE" else None


def _read(transaction: OcppTransaction, sample: MeterSample, at: datetime, *, is_own: bool) -> None:
    """A sample that does not name the transaction may be from the meter's lifetime register."""
    ended_at, read_at = transaction.ended_at, transaction.read_at or at
    if transaction.has_stop and ended_at and at > ended_at + _LAST_READING_WITHIN:
        return
    if not transaction.start_mark:
        transaction.started_at = min(transaction.started_at, at)
    if sample.begin_wh is not None and is_own:
        _count_from(transaction, sample.begin_wh, None)
    if at >= read_at:
        transaction.power_kw = transaction.power_kw if sample.power_kw is None else sample.power_kw
        transaction.charge_percent = sample.charge_percent or transaction.charge_percent
    if sample.phases:
        transaction.measured_phases = max(sample.phases, transaction.measured_phases or 0)
    if sample.register_wh is None or (transaction.has_own_readings and not (is_own or ended_at)):
        return
    _count_from(transaction, sample.register_wh, at)
    taken_kwh = _taken_kwh(transaction, sample.register_wh, at)
    if taken_kwh is None or taken_kwh < transaction.energy_kwh:
        return
    rise_kwh = taken_kwh - transaction.energy_kwh
    is_superseded = transaction.has_stop and at < read_at and transaction.energy_kwh > 0
    is_credible = is_own or _is_possible(rise_kwh, timedelta(0) if ended_at else at - read_at)
    if is_superseded or not is_credible:
        return
    if transaction.rested_at and read_at > transaction.rested_at and rise_kwh > _STANDBY_KWH:
        transaction.rested_at = None
    transaction.energy_kwh, transaction.read_at = taken_kwh, max(at, read_at)
    transaction.has_own_readings |= is_own and at > transaction.started_at


def _count_from(transaction: OcppTransaction, register_wh: float, at: datetime | None) -> None:
    """Count from this register if it is the earliest so far. The start's own has no time."""
    first_wh, first_at = transaction.first_wh, transaction.first_at
    # Some chargers start at 0 and then report their lifetime register.
    is_rebased = first_wh == 0 == transaction.energy_kwh and register_wh > 1000 * CAR_KWH
    if first_wh is None or is_rebased:
        transaction.first_wh, transaction.first_at = register_wh, None if is_rebased else at
    elif first_at and (at is None or at < first_at):
        transaction.first_wh, transaction.first_at = register_wh, at
        transaction.energy_kwh += _taken_kwh(transaction, first_wh, first_at) or 0.0


def _take_final(transaction: OcppTransaction, register_wh: float | None, at: datetime) -> None:
    """The stop's register overrules the samples, unless a power cut has left it at the start's."""
    if register_wh is not None and transaction.first_wh is not None:
        transaction.energy_kwh = _taken_kwh(transaction, register_wh, at) or transaction.energy_kwh


def _taken_kwh(transaction: OcppTransaction, register_wh: float, at: datetime) -> float | None:
    """The energy since the start. A register below the start's counts from 0 in each session."""
    risen_wh = register_wh - (transaction.first_wh or 0)
    if risen_wh > -_ROUNDING_WH:
        return max(risen_wh, 0) / 1000 if risen_wh <= 1000 * _LARGEST_KWH else None
    taken_kwh = register_wh / 1000
    return taken_kwh if _is_possible(taken_kwh, at - transaction.started_at) else None


def _is_possible(energy_kwh: float, within: timedelta) -> bool:
    hours = (abs(within) + _MINUTE).total_seconds() / HOUR_SECONDS
    return 0 <= energy_kwh <= min(CAR_KW * hours, CAR_KWH)
