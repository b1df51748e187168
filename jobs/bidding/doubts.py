"""Why a live bid looks wrong, in ways that the calendar and the declarations do not explain."""

from collections.abc import Iterator

import numpy as np

from db.records import DayRecord
from jobs.bidding.causes import likely_cause
from jobs.bidding.profile import Volume, power_kw
from jobs.bidding.yardstick import Yardstick
from jobs.settings import Settings

# About one car's charge. A bid that is off by less is never doubted for its energy.
_SMALL_KWH = 20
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
    volume = Volume.of(record.periods["power_kw"], yardstick.evidence.delivery.minutes)
    need_kwh, tolerance = record.fields["need_kwh"], settings.guards.tolerance
    # Rounding to lots can move a period by one lot, and the day by half of one.
    lot_kw = settings.orders.lot_kw or 0
    signs = [
        *_against_need(volume, need_kwh, yardstick, tolerance, _SMALL_KWH + lot_kw),
        *_against_unmet(record.fields["unmet_kwh"], need_kwh, yardstick, tolerance),
        *_against_recent_bids(volume, need_kwh, yardstick, tolerance, lot_kw),
        *_against_fleet_before(yardstick, tolerance),
    ]
    if not signs:
        return None
    return f"{' '.join(signs)} {likely_cause(yardstick, settings, volume)}"


def _against_need(
    volume: Volume, need_kwh: float, yardstick: Yardstick, tolerance: float, slack_kwh: float
) -> Iterator[str]:
    """The bid's own need carries the declarations, and the past days' needs the calendar."""
    least, most = min([need_kwh, *yardstick.needs_kwh]), max([need_kwh, *yardstick.needs_kwh])
    net_kwh = volume.bought_kwh - volume.sold_kwh
    # What is sold was bought before, with losses both ways.
    too_much = net_kwh > tolerance * most + volume.sold_kwh / 4 + slack_kwh
    if too_much or net_kwh < least / tolerance**2 - slack_kwh / 4:
        yield (
            f"It buys a net {net_kwh:,.0f} kWh, where the fleet needs {least:,.0f} to "
            f"{most:,.0f} kWh on such a day."
        )


def _against_unmet(
    unmet_kwh: float, need_kwh: float, yardstick: Yardstick, tolerance: float
) -> Iterator[str]:
    usual = max((bid.unmet_kwh / (bid.need_kwh or 1) for bid, _ in yardstick.recent), default=0)
    if unmet_kwh > max(_UNMET_SHARE, tolerance * usual) * need_kwh + _SMALL_KWH / 4:
        yield f"It leaves {unmet_kwh:,.0f} kWh of a need of {need_kwh:,.0f} kWh unmet."


def _against_recent_bids(
    volume: Volume, need_kwh: float, yardstick: Yardstick, tolerance: float, lot_kw: float
) -> Iterator[str]:
    """Each is raised to this day's need. One for a far quieter day says nothing about this one."""
    need_kwh = max(need_kwh, float(np.median(yardstick.needs_kwh or [0])), _SMALL_KWH)
    recent = [
        (each, max(need_kwh / bid.need_kwh, 1))
        for bid, each in yardstick.recent
        if bid.need_kwh > need_kwh / 3
    ]
    if not (recent and yardstick.fleet.vehicles):
        return
    tolerance **= 1 if len(recent) >= _ENOUGH_BIDS else 2
    evidence = yardstick.evidence
    chargers_kw = power_kw(evidence.record.fleet)
    slack_kw = chargers_kw[evidence.overrides.vehicle].sum() + 2 * np.median(chargers_kw) + lot_kw
    if volume.peak_kw > tolerance * max(each.peak_kw * scale for each, scale in recent) + slack_kw:
        highest_kw = max(each.peak_kw for each, _ in recent)
        yield f"It peaks at {volume.peak_kw:,.0f} kW, and recent bids at {highest_kw:,.0f} kW."
    # Sales follow the prices, and so vary far more than the peak.
    most_kwh = max(each.sold_kwh * scale for each, scale in recent)
    if volume.sold_kwh > tolerance**2 * (most_kwh + need_kwh):
        most_kwh = max(each.sold_kwh for each, _ in recent)
        yield f"It sells {volume.sold_kwh:,.0f} kWh, and recent bids {most_kwh:,.0f} kWh at most."


def _against_fleet_before(yardstick: Yardstick, tolerance: float) -> Iterator[str]:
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
        return
    most = max(high * tolerance * before.vehicles, before.vehicles + _FEWEST_NEW_VEHICLES)
    if now.vehicles >= most or (low and not now.vehicles):
        yield f"It is for {now.vehicles:,} vehicles; the last sound bid had {before.vehicles:,}."
    if now.daily_kwh is not None and before.daily_kwh is not None:
        least, most = low * before.daily_kwh / tolerance, high * before.daily_kwh * tolerance
        if not least - _SMALL_KWH / 4 <= now.daily_kwh <= most + _SMALL_KWH / 4:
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
