"""A live day's replay, billed again on what was really traded and metered."""

from dataclasses import dataclass, replace

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Floats
from aggregator.calendar import DeliveryDay
from aggregator.settlement.billing import Bill, MarketPrices
from db.access.records import DayRecord
from db.books.meter import metered_kwh, read_meter
from db.market.bids import bid_periods, live_bid
from db.market.positions import Position, live_position
from db.tables.settlements import Basis, Source
from jobs.common.fingerprint import fingerprint
from jobs.settlement.site_rows import SiteRows

# These are all for the same position, so what the trades cost beyond the auction is in each.
_WITH_THE_POSITION = (
    *("day_ahead_eur", "cost_eur"),
    *("replay_cost_eur", "unsteered_cost_eur", "informed_cost_eur"),
)
_FEW_TRADES = (
    "The trades come to less than half of the bid, which they replace. If the day-ahead result is "
    "not among them, import it too."
)
_INCOMPLETE = (
    "The meter's readings do not cover every period and every site, so the day is billed on the "
    "replay. Import the rest, or the whole fleet's readings with no site."
)


@dataclass(frozen=True)
class Booking:
    """A live day's position, and each meter's kWh by period."""

    delivery: DeliveryDay
    position: Position
    readings: dict[str, Floats]

    @classmethod
    def read(cls, session: Session, delivery: DeliveryDay) -> "Booking":
        return cls(delivery, live_position(session, delivery), read_meter(session, delivery.edges))

    @property
    def fingerprint(self) -> str:
        if self.position.source == Source.BID and not self.readings:
            return ""
        return fingerprint(self.position, *self.readings, *self.readings.values())

    def billed(self, session: Session, replayed: DayRecord) -> DayRecord:
        """The replay of this position at the traded prices, and on the meter if that is whole."""
        record = self._at_traded_prices(session, replayed).with_fields(
            position_source=self.position.source.value,
            position_revision=self.position.revision,
            booking_fingerprint=self.fingerprint,
        )
        sites = SiteRows(record, self.delivery)
        if self.readings:
            edges = DeliveryDay(self.delivery.day, 15).edges
            fleet_kwh = metered_kwh(session, edges, sites.charging)
            sites.take_meters(session, fleet_kwh)
            if fleet_kwh is None:
                record = _noted(record, _INCOMPLETE)
            else:
                record = _on_the_meter(record, fleet_kwh, self.delivery.period_hours)
        return sites.adding_up_to(record)

    def _at_traded_prices(self, session: Session, record: DayRecord) -> DayRecord:
        if self.position.paid_eur is None:
            return record
        fields = record.fields
        extra_eur = self.position.paid_eur - fields["day_ahead_eur"]
        dearer = {name: fields[name] + extra_eur for name in _WITH_THE_POSITION}
        bid = live_bid(session, self.delivery.day)
        bid_kw = sum(abs(period.power_kw) for period in bid_periods(session, bid)) if bid else 0
        if 2 * np.abs(self.position.power_kw).sum() < bid_kw:
            record = _noted(record, _FEW_TRADES)
        return record.with_fields(**dearer, trading_eur=extra_eur)


def _noted(record: DayRecord, note: str) -> DayRecord:
    return record.with_fields(note=" ".join(filter(None, (record.fields.get("note"), note))))


def _on_the_meter(record: DayRecord, quarter_kwh: Floats, hours: float) -> DayRecord:
    """All that the drivers took has passed the meter, so only a real shortfall is billed too."""
    fields, periods = record.fields, record.periods
    energy_kwh = quarter_kwh.reshape(len(periods["load_kw"]), -1).sum(axis=1)
    left_behind_eur = fields["left_behind_eur"] if "replay_left_behind_kwh" in fields else 0.0
    prices = (periods[f"{side}eur_per_mwh"] for side in ("", "short_", "long_"))
    bill = Bill.of(periods["position_kw"], energy_kwh / hours, MarketPrices(*prices), hours)
    imbalance_eur = float(bill.imbalance_eur.sum())
    deviations = {"short_kwh": bill.short_kwh, "surplus_kwh": bill.surplus_kwh}
    loads = {"load_kw": energy_kwh / hours, "replay_load_kw": periods["load_kw"]}
    return replace(record, periods={**periods, **deviations, **loads}).with_fields(
        basis=Basis.METERED.value,
        metered_kwh=float(energy_kwh.sum()),
        cost_eur=fields["day_ahead_eur"] + imbalance_eur + fields["wear_eur"] + left_behind_eur,
        imbalance_eur=imbalance_eur,
        left_behind_eur=left_behind_eur,
        **{name: float(np.sum(values)) for name, values in deviations.items()},
        **{f"replay_{name}": fields[name] for name in deviations},
    )
