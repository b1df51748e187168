"""A position as a curve order for Nord Pool's Auction API."""

import json
import logging
from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Floats
from aggregator.calendar import ONE_DAY, DeliveryDay
from aggregator.errors import InputError
from aggregator.zones import Zone
from db.market.bids import bid_periods
from db.tables.bids import Bid
from jobs.exports.nordpool_auction import Auction, saved_auction
from jobs.settings import Settings
from jobs.settings.orders import NORDPOOL_LOT_KW, OrderSettings

logger = logging.getLogger(__name__)

_REGIONS = {
    **dict.fromkeys(("DK", "EE", "FI", "LT", "LV", "NO", "SE"), "NOR"),
    **dict.fromkeys(("AT", "BE", "DE", "FR", "NL"), "CWE"),
    "PL": "PL",
}


def nordpool_order(session: Session, settings: Settings, bid: Bid) -> Iterator[bytes]:
    """The same volume at both price limits, which trades it at any price. Positive buys."""
    orders = settings.orders
    area = _area(settings.calendar.zone, orders)
    auction = _saved(orders, bid, area) or _by_convention(settings, bid.day)
    if bid.minutes < auction.contract_minutes:
        periods = "hours" if auction.contract_minutes == 60 else "half-hours"
        raise InputError(
            f"The auction {auction.id} trades {periods}, and this bid is in quarter-hours. "
            "Export it as a nomination, or set period_minutes = 60 and bid again."
        )
    power_kw = np.array([period.power_kw for period in bid_periods(session, bid)])
    _warn_of_refusal(power_kw, orders)
    volumes_mw = (power_kw.repeat(bid.minutes // auction.contract_minutes) / 1000).round(9) + 0.0
    usual_limits = orders.min_price_eur_per_mwh, orders.max_price_eur_per_mwh
    limits = auction.limits_eur_per_mwh or usual_limits
    order = {
        "auctionId": auction.id,
        "portfolio": orders.portfolio or "",
        "areaCode": area,
        "comment": f"{bid.kind} {bid.method} revision {bid.revision}",
        "curves": [
            {
                "contractId": contract_id,
                "curvePoints": [{"price": price, "volume": volume} for price in limits],
            }
            for contract_id, volume in zip(auction.contract_ids, volumes_mw.tolist(), strict=True)
        ],
    }
    yield json.dumps(order, indent=1).encode() + b"\n"


def _saved(orders: OrderSettings, bid: Bid, area: str) -> Auction | None:
    """A day whose answer was not saved still gets its order."""
    if orders.auction_file is None:
        return None
    delivery = DeliveryDay(bid.day, bid.minutes)
    auction = saved_auction(orders.auction_file, delivery, area, orders.product)
    if auction is None:
        logger.warning(
            "%s has no contracts of %s for %s in %s, so the order has the usual ids and the price "
            "limits of the settings. Save that day's answer of GET /auctions/{id}.",
            *(orders.auction_file, orders.product or "a day-ahead auction", bid.day, area),
        )
    return auction


def _by_convention(settings: Settings, day: date) -> Auction:
    """The auction is named for the bidding day, and its contracts for the delivery day."""
    orders, market = settings.orders, replace(settings.calendar, period_minutes=None)
    delivery = DeliveryDay(day, orders.product_minutes or market.delivery(day).minutes)
    product = _product(market.zone, orders, delivery.minutes)
    numbers = range(1, delivery.periods + 1)
    ids = [f"{product}-{day:%Y%m%d}-{number:02}{orders.contract_suffix}" for number in numbers]
    return Auction(f"{product}-{day - ONE_DAY:%Y%m%d}", ids, delivery.minutes)


def _product(zone: Zone, orders: OrderSettings, contract_minutes: int) -> str:
    if orders.product:
        return orders.product
    if zone.country not in _REGIONS:
        raise InputError(
            f"We know no Nord Pool product for {zone.name}. Set orders.product and orders.area, "
            "or export a nomination."
        )
    return f"{_REGIONS[zone.country]}_{'QH' if contract_minutes == 15 else 'H'}_DA_1"


def _area(zone: Zone, orders: OrderSettings) -> str:
    if not orders.area and zone.country == "DE":
        raise InputError("Set orders.area to your fleet's grid area: AMP, TBW, TTG or 50Hz.")
    return orders.area or zone.name.replace("_", "")


def _warn_of_refusal(power_kw: Floats, orders: OrderSettings) -> None:
    if not orders.portfolio:
        logger.warning("The order names no portfolio. Set orders.portfolio.")
    lots = power_kw / NORDPOOL_LOT_KW
    if not np.allclose(lots, lots.round(), rtol=0, atol=1e-6):
        logger.warning(
            "Nord Pool takes only whole lots of 0.1 MW, and this position is not rounded. "
            "Set orders.lot_kw = %d and bid again.",
            NORDPOOL_LOT_KW,
        )
