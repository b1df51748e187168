"""Why a live bid looks wrong, in ways that the calendar and the declarations do not explain."""

from collections.abc import Iterator

import numpy as np

from db.access.records import DayRecord
from jobs.bidding.causes import likely_cause
from jobs.bidding.profile import BidProfile, is_overrated, is_underrated, power_kw
from jobs.bidding.yardstick import Yardstick
from jobs.settings import Settings

# A small fleet may be off by this much above and below, whatever share of its bid that is.
_ONE_CHARGE_KWH, _SLACK_KWH = 20, 5
_ROBUST_COVER = 4
_UNMET_SHARE = 0.2
# The highest of fewer bids than this says little about how high a sound one can be.
_ENOUGH_BIDS = 7
_FEWEST_NEW_VEHICLES = 3
_TWIN_SHARE = 0.3
# A vehicle stands out at this many times the most powerful so far, if it could also take the
# fleet's daily need within so many hours.
_OUTLIER_TIMES, _OUTLIER_HOURS = 4, 20


def doubt_about(record: DayRecord, yardstick: Yardstick, settings: Settings) -> str | None:
    """What is unusual about the bid and the likely cause, in sentences. None for a sound bid."""
    bid, tolerance = (
        BidProfile.of(record, yardstick.evidence.delivery.minutes),
        settings.guards.tolerance,
    )
    # Rounding to lots can move a period by one lot, and the day by half of one.
    lot_kw = settings.orders.lot_kw or 0
    signs = [
        *_too_little(bid, yardstick, tolerance, lot_kw),
        *_too_much(bid, yardstick, tolerance, lot_kw),
        *_another_fleet(yardstick, tolerance),
    ]
    if not signs:
        return None
    return f"{' '.join(signs)} {likely_cause(yardstick, settings, bid.whole)}"


def _too_little(
    bid: BidProfile, yardstick: Yardstick, tolerance: float, lot_kw: float
) -> Iterator[str]:
    """The bid's own need carries the declarations, and the past days' needs the calendar."""
    recent = [each for each in yardstick.recent if each.need_kwh]
    need_kwh = min([bid.need_kwh, *yardstick.needs_kwh])
    usual = min([1, *(each.whole.net_kwh / each.need_kwh for each in recent)])
    # The larger the fleet, the less its need varies by chance.
    least_kwh = max(
        usual * need_kwh / tolerance**2 - _SLACK_KWH,
        usual * need_kwh / tolerance - 3 * _ONE_CHARGE_KWH,
    )
    if bid.whole.net_kwh < least_kwh - lot_kw:
        yield f"It buys a net {bid.whole.net_kwh:,.0f} kWh for a need of {bid.need_kwh:,.0f} kWh."
    usual = max((each.unmet_kwh / each.need_kwh for each in recent), default=0)
    if bid.unmet_kwh > max(_UNMET_SHARE, tolerance * usual) * bid.need_kwh + _SLACK_KWH:
        yield f"It leaves {bid.unmet_kwh:,.0f} of {bid.need_kwh:,.0f} kWh unmet."


def _too_much(
    bid: BidProfile, yardstick: Yardstick, tolerance: float, lot_kw: float
) -> Iterator[str]:
    """Recent bids are raised to this day's need. One for a far quieter day says nothing of it."""
    need_kwh = max(bid.need_kwh, float(np.median(yardstick.needs_kwh or [0])), _ONE_CHARGE_KWH)
    recent = [each for each in yardstick.recent if each.need_kwh > need_kwh / 3]
    tolerance **= 1 if len(recent) >= _ENOUGH_BIDS else 2

    def most(figure: str) -> float:
        raised = (getattr(e.paid, figure) * max(need_kwh / e.need_kwh, 1) for e in recent)
        return float(max(raised, default=0))

    # A robust bid may buy several times the need, so only its like can say how much is usual.
    usual_kwh = max(most("net_kwh"), need_kwh) if recent else _ROBUST_COVER * need_kwh
    # What is sold was bought before, with losses both ways.
    if bid.paid.net_kwh > tolerance * usual_kwh + bid.paid.sold_kwh / 4 + _ONE_CHARGE_KWH + lot_kw:
        yield f"It buys a net {bid.whole.net_kwh:,.0f} kWh for a need of {need_kwh:,.0f} kWh."
    if not (recent and yardstick.fleet.vehicles):
        return
    chargers_kw, declaring = power_kw(yardstick.evidence.record.fleet), yardstick.evidence.overrides
    slack_kw = chargers_kw[declaring.vehicle].sum() + 2 * np.median(chargers_kw) + lot_kw
    if bid.paid.peak_kw > tolerance * most("peak_kw") + slack_kw:
        usual_kw = max(each.paid.peak_kw for each in recent)
        yield f"It peaks at {bid.paid.peak_kw:,.0f} kW, and recent bids at {usual_kw:,.0f} kW."
    # Sales follow the prices, and so vary far more than the peak.
    if bid.paid.sold_kwh > tolerance**2 * (most("sold_kwh") + need_kwh):
        usual_kwh = max(each.paid.sold_kwh for each in recent)
        yield f"It sells {bid.paid.sold_kwh:,.0f} kWh, and recent bids {usual_kwh:,.0f} at most."


def _another_fleet(yardstick: Yardstick, tolerance: float) -> Iterator[str]:
    """The past does not change overnight, so these show a typo however little it moves the bid."""
    now, before = yardstick.fleet, yardstick.fleet_before
    low, high = yardstick.stated_range
    if now.vehicles > _FEWEST_NEW_VEHICLES and now.twin_share > _TWIN_SHARE + (
        before.twin_share if before else 0
    ):
        yield f"{now.twin_share:.0%} of the recent sessions are stored twice."
    # With no bid to go by, a vehicle is held against the rest of the fleet.
    chargers_kw = power_kw(yardstick.logged.record.fleet)
    usual_kw = before.largest_kw if before else 2.5 * np.median(chargers_kw if now.vehicles else 0)
    if now.largest_kw > max(_OUTLIER_TIMES * usual_kw, (now.daily_kwh or 0) / _OUTLIER_HOURS) > 0:
        yield f"It counts on {now.largest_kw:,.0f} kW from one vehicle."
    if not (before and before.vehicles):
        if is_overrated(yardstick.logged.record):
            yield f"Its chargers have {now.mean_charge_kw:,.0f} kW, which no session comes near."
        if is_underrated(yardstick.logged.record):
            yield f"Its chargers have {now.mean_charge_kw:,.1f} kW, and many sessions took more."
        return
    most = max(high * tolerance * before.vehicles, before.vehicles + _FEWEST_NEW_VEHICLES)
    if now.vehicles >= most or (low and not now.vehicles):
        yield f"It is for {now.vehicles:,} vehicles; the last sound bid had {before.vehicles:,}."
    if now.daily_kwh is not None and before.daily_kwh is not None:
        least, most = low * before.daily_kwh / tolerance, high * before.daily_kwh * tolerance
        if not least - _SLACK_KWH <= now.daily_kwh <= most + _SLACK_KWH:
            yield (
                f"The log shows {now.daily_kwh:,.0f} kWh a day, and showed "
                f"{before.daily_kwh:,.0f} kWh to the last sound bid."
            )
    if (
        now.vehicles
        and not tolerance**-2 <= now.mean_charge_kw / before.mean_charge_kw <= tolerance**2
    ):
        yield (
            f"Its chargers have {now.mean_charge_kw:,.1f} kW on average, and those of the last "
            f"sound bid {before.mean_charge_kw:,.1f} kW."
        )
