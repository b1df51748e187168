"""The query behind each export. Its labels are the export's columns; times are `Seconds`."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from itertools import takewhile
from typing import Any

from sqlalchemy import (
    Boolean,
    ColumnElement,
    DateTime,
    Integer,
    Select,
    String,
    case,
    cast,
    exists,
    extract,
    func,
    literal,
    select,
    type_coerce,
    union,
)
from sqlalchemy.orm import aliased, class_mapper
from sqlmodel import SQLModel, col

from aggregator.calendar import ONE_DAY, market_moment, to_seconds
from db.access.columns import Bytewise, Flag, Seconds
from db.tables.bids import Bid, BidPeriod, BidVehicle
from db.tables.deliveries import MeterReading, SiteLoadReading, Trade
from db.tables.fleet import ChargingSession, Declaration, RejectedRow, Site, Vehicle
from db.tables.operations import Alert, Run
from db.tables.prices import EarlyPrice, ImbalancePrice, Price
from db.tables.settlements import (
    Basis,
    Settlement,
    SettlementPeriod,
    SettlementSite,
    SettlementVehicle,
    State,
    is_booked,
)

Query = Select[*tuple[Any, ...]]

_BID_KEY = (col(Bid.day), col(Bid.method), col(Bid.kind))
INTERNAL = {
    *("id", "bid_id", "settlement_id", "is_current", "changes_seen"),
    *("fingerprint", "booking_fingerprint", "start_fingerprint", "end_fingerprint"),
    *("carried_plug_in", "carried_kwh", "carried_informed_kwh", "carried_track"),
}


@dataclass(frozen=True)
class Selection:
    """Which rows to export. Days are delivery days, both ends included; None means any.

    Only the latest revision of a bid is selected, unless `bid_ids` names the bids.
    """

    first: date | None = None
    last: date | None = None
    method: str | None = None
    kind: str | None = None
    bid_ids: tuple[int, ...] | None = None


def rows_of(
    table: type[SQLModel], time: str = "", *, order: str = "", leading: str = "", without: str = ""
) -> Callable[[Selection], Query]:
    """The query for a plain table, by default in order of its key. Days select by `time`."""

    def query(selection: Selection) -> Query:
        chosen = _on_days(getattr(table, time), selection) if time else []
        rows = select(*_columns(table, leading, without)).where(*chosen)
        keys = [*(getattr(table, name) for name in order.split()), *class_mapper(table).primary_key]
        return rows.order_by(*(Bytewise(key) if _is(key, String) else key for key in keys))

    return query


def vehicles(_: Selection) -> Query:
    """A vehicle known only from its sessions has an id and nothing else."""
    ids = union(select(col(Vehicle.vehicle_id)), select(col(ChargingSession.vehicle_id))).subquery()
    return (
        select(ids.c.vehicle_id, *_columns(Vehicle, without="vehicle_id"))
        .select_from(ids.outerjoin(Vehicle, col(Vehicle.vehicle_id) == ids.c.vehicle_id))
        .order_by(Bytewise(ids.c.vehicle_id))
    )


def sessions(selection: Selection) -> Query:
    was_full = type_coerce(Flag(col(ChargingSession.was_full)) == 1, Boolean).label("was_full")
    return (
        select(*_columns(ChargingSession, without="record_id was_full"), was_full)
        .where(*_on_days(ChargingSession.plug_in, selection))
        .order_by(Bytewise(col(ChargingSession.vehicle_id)), col(ChargingSession.plug_in))
    )


declarations = rows_of(Declaration, "start_utc")
rejects = rows_of(RejectedRow, "rejected_at", leading="file line reason", without="file_sha256")
prices = rows_of(Price, "start_utc", without="stored_at")
early_prices = rows_of(EarlyPrice, "start_utc", without="stored_at")
imbalance_prices = rows_of(ImbalancePrice, "start_utc", without="stored_at")
sites = rows_of(Site)
meter = rows_of(MeterReading, "start_utc")
site_load = rows_of(SiteLoadReading, "start_utc")
trades = rows_of(Trade, "start_utc", order="start_utc")
alerts = rows_of(Alert, "raised_at", order="raised_at")
runs = rows_of(Run, "started_at")


def bids(selection: Selection) -> Query:
    start, *values = _columns(BidPeriod)
    about = col(Bid.revision), col(Bid.forecast_model), col(Bid.fallback)
    query = _of_bids(selection, start, col(Bid.minutes), *values, *about)
    return query.join(BidPeriod).order_by(col(BidPeriod.start_utc))


def bid_records(selection: Selection) -> Query:
    return _of_bids(selection, *_columns(Bid, without="day method kind"))


def parameters(selection: Selection) -> Query:
    values = _columns(BidVehicle, without="sure possible schedule_kw")
    query = _of_bids(selection, *values, col(Bid.minutes), BidVehicle.sure, BidVehicle.possible)
    return query.join(BidVehicle).order_by(Bytewise(col(BidVehicle.vehicle_id)))


def schedules(selection: Selection) -> Query:
    query = _of_bids(selection, BidVehicle.vehicle_id, Bid.minutes, BidVehicle.schedule_kw)
    return query.join(BidVehicle).order_by(Bytewise(col(BidVehicle.vehicle_id)))


def settlements(selection: Selection) -> Query:
    leading = "state bought_kwh sold_kwh unmet_kwh undelivered_kwh short_kwh surplus_kwh cost_eur"
    columns = {each.name: each for each in _columns(Settlement, leading=leading)}
    # The three that most users want follow the first release's columns.
    released = list(takewhile(lambda name: name != "basis", columns))
    order = dict.fromkeys([*released, "basis", "left_behind_kwh", "unsteered_cost_eur", *columns])
    return _of_settlements(selection, *(columns[name] for name in order))


def period_deviations(selection: Selection) -> Query:
    start, *values = _columns(SettlementPeriod)
    query = _of_settlements(selection, Settlement.state, start, Bid.minutes, *values)
    return (
        query.add_columns(col(Settlement.basis))
        .join(SettlementPeriod)
        .order_by(col(SettlementPeriod.start_utc))
    )


def vehicle_deviations(selection: Selection) -> Query:
    query = _of_settlements(selection, Settlement.state, *_vehicle_figures(), Settlement.basis)
    return query.join(SettlementVehicle).order_by(Bytewise(col(SettlementVehicle.vehicle_id)))


def loads(selection: Selection) -> Query:
    vehicle_id, packed = col(SettlementVehicle.vehicle_id), col(SettlementVehicle.quarter_load_kw)
    query = _of_settlements(selection, vehicle_id, literal(15).label("minutes"), packed)
    return query.join(SettlementVehicle).where(packed.is_not(None)).order_by(Bytewise(vehicle_id))


def site_days(selection: Selection) -> Query:
    """Nothing for a day on which no session had a site."""
    packed = "load_kw metered_load_kw uncontrolled_load_kw balancer_load_kw"
    query = _of_settlements(selection, Settlement.state, *_columns(SettlementSite, without=packed))
    other = aliased(SettlementSite)
    has_sites = exists().where(col(other.settlement_id) == Settlement.id, col(other.site) != "")
    return query.join(SettlementSite).where(has_sites).order_by(Bytewise(col(SettlementSite.site)))


def models(selection: Selection) -> Query:
    """How many of the selected settlements are hindsight, and how many there are."""
    counts = _count(col(Settlement.basis) == Basis.HINDSIGHT), func.count()
    return _of_settlements(selection).with_only_columns(*counts).order_by(None)


def vehicle_months(selection: Selection) -> Query:
    """Each vehicle's settled days summed by month. The first two columns are year and month."""
    month = [cast(extract(part, col(Bid.day)), Integer).label(part) for part in ("year", "month")]
    vehicle_id, *figures = _vehicle_figures()
    key = (*month, col(Bid.method), col(Bid.kind), vehicle_id)
    provisional = _count(col(Settlement.state) == State.PROVISIONAL)
    return (
        _of_settlements(selection)
        .join(SettlementVehicle)
        .with_only_columns(*key, func.count().label("days"), provisional.label("provisional_days"))
        .add_columns(*(func.sum(figure).label(figure.name) for figure in figures))
        .add_columns(_count(col(Settlement.basis) == Basis.HINDSIGHT).label("hindsight_days"))
        .group_by(*key)
        .order_by(None)
        .order_by(*key[:-1], Bytewise(vehicle_id))
    )


def _vehicle_figures() -> list[Any]:
    packed = "plugged_share load_kw unmet_by_period_kwh quarter_load_kw"
    return _columns(SettlementVehicle, without=packed)


def _count(condition: ColumnElement[bool]) -> ColumnElement[int]:
    return func.count(case((condition, 1)))


def _of_bids(selection: Selection, *columns: Any, booked: bool = False) -> Query:
    days = col(Bid.day).between(selection.first or date.min, selection.last or date.max)
    named = selection.bid_ids
    latest = is_booked() if booked else col(Bid.is_current)
    chosen = latest if named is None else col(Bid.id).in_(named)
    query = select(*_BID_KEY, *columns).select_from(Bid).where(chosen, days)
    if selection.method:
        query = query.where(col(Bid.method) == selection.method)
    if selection.kind:
        query = query.where(col(Bid.kind) == selection.kind)
    return query.order_by(*_BID_KEY)


def _of_settlements(selection: Selection, *columns: Any) -> Query:
    query = _of_bids(selection, *columns, booked=True)
    return query.join(Settlement).where(col(Settlement.is_current))


def _columns(table: type[SQLModel], leading: str = "", without: str = "") -> list[Any]:
    """The table's public columns. `leading` and `without` are names, separated by spaces."""
    hidden = INTERNAL | set(without.split())
    names = dict.fromkeys([*leading.split(), *table.model_fields])
    columns = [getattr(table, name) for name in names if name not in hidden]
    return [Seconds(each).label(each.name) if _is(each, DateTime) else each for each in columns]


def _is(column: Any, kind: type) -> bool:
    return isinstance(getattr(column.type, "impl", column.type), kind)


def _on_days(time: Any, selection: Selection) -> list[ColumnElement[bool]]:
    conditions = []
    if selection.first:
        conditions.append(Seconds(time) >= to_seconds(market_moment(selection.first)))
    if selection.last:
        conditions.append(Seconds(time) < to_seconds(market_moment(selection.last + ONE_DAY)))
    return conditions
