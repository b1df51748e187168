"""The daily report's three views of the day itself: prices, energy and plug-ins."""

from zoneinfo import ZoneInfo

import numpy as np

from aggregator.arrays import Floats
from db.reports import NOTICEABLE_KWH
from db.tables.settlements import Settlement
from jobs.reports import drawing, sentences, wording
from jobs.reports.day_records import DayRecords
from jobs.reports.document import Chart, Section
from jobs.reports.drawing import BLUE, INK, ORANGE, SKY, VERMILION
from jobs.reports.wording import energy
from jobs.settlement.ledger import Result

_DASHED = (0, (3, 1))


def position(day: DayRecords, timezone: ZoneInfo) -> Section:
    position_kwh = day.position_kw * day.delivery.period_hours
    bought_kwh, sold_kwh = position_kwh.clip(0).sum(), (-position_kwh).clip(0).sum()
    sells, has_forecast = sold_kwh >= NOTICEABLE_KWH, day.bid.forecast_model != "none"
    text = f"The bid buys {energy(bought_kwh)}{f' and sells {energy(sold_kwh)}' if sells else ''}."
    if has_forecast and (settled := day.settlement):
        error, loss = settled.forecast_mae_eur_per_mwh, settled.forecast_loss_eur
        text += f" {sentences.forecast_error(error, loss)}"
    chart = _position_chart(day, timezone, sells=sells, has_forecast=has_forecast)
    return Section("Position and prices", [text], chart)


def energy_drawn(day: DayRecords, settled: Settlement, timezone: ZoneInfo) -> Section:
    text = sentences.need_and_imbalance(Result.of_bid(settled))
    if settled.undelivered_kwh >= NOTICEABLE_KWH:
        text += f" Of what was sold, {energy(settled.undelivered_kwh)} could not be delivered."
    return Section("Planned and needed energy", [text], _energy_chart(day, timezone))


def plugged_in(day: DayRecords, timezone: ZoneInfo) -> Section:
    plugged = np.array([period.plugged_vehicles for period in day.actual])
    expected = np.array([period.expected_vehicles for period in day.planned])
    text = (
        f"On average {wording.figure(plugged.mean(), 1)} vehicles were plugged in, against "
        f"{wording.figure(expected.mean(), 1)} expected."
    )
    footnote = "The band runs from those that came in every past week to those that came in any."
    chart = _plugged_chart(day, plugged, expected, timezone)
    return Section("Vehicles plugged in", [text], chart, footnote=footnote)


def _position_chart(
    day: DayRecords, timezone: ZoneInfo, *, sells: bool, has_forecast: bool
) -> Chart:
    figure, (prices, power) = drawing.panels(0.95, 0.95)
    if np.isfinite(day.eur_per_mwh).any():
        prices.stairs(day.eur_per_mwh, baseline=None, color=INK, lw=1.4, label="True price")
    if has_forecast:
        forecast = [period.forecast_eur_per_mwh for period in day.planned]
        prices.stairs(forecast, baseline=None, color=ORANGE, lw=1.4, ls=_DASHED, label="Forecast")
    drawing.heading(prices, "€/MWh")
    unit, scale = drawing.scaled_unit("kW", day.position_kw)
    power.stairs(day.position_kw.clip(0) / scale, fill=True, color=BLUE, label="Bought")
    if sells:
        power.stairs(day.position_kw.clip(max=0) / scale, fill=True, color=SKY, label="Sold")
    drawing.span_from_zero(power, day.position_kw / scale)
    drawing.heading(power, unit)
    drawing.clock_axis([prices, power], day.delivery, timezone)
    description = "The position in each period, under the forecast and the true price"
    return Chart("position", description, drawing.as_png(figure))


def _energy_chart(day: DayRecords, timezone: ZoneInfo) -> Chart:
    figure, (axes,) = drawing.panels(1.8)
    load_kw = np.array([period.load_kw for period in day.actual])
    unit, scale = drawing.scaled_unit("kW", day.position_kw, load_kw)
    bid, load = day.position_kw / scale, load_kw / scale
    axes.stairs(load, fill=True, color="#cfd6de", label="Drawn")
    axes.stairs(bid, baseline=None, color=INK, lw=1.1, label="Bid", zorder=3)
    higher = np.maximum(bid, load)
    axes.stairs(higher, baseline=bid, fill=True, color=VERMILION, lw=0, label="Shortage")
    surplus = axes.stairs(higher, baseline=load, fill=True, lw=0, label="Surplus")
    surplus.set(facecolor="#d9edf9", edgecolor=SKY, hatch="/////")
    drawing.span_from_zero(axes, bid, load)
    drawing.heading(axes, unit)
    drawing.clock_axis([axes], day.delivery, timezone)
    description = "The bid and the power drawn in each period, with shortage and surplus"
    return Chart("energy", description, drawing.as_png(figure))


def _plugged_chart(day: DayRecords, plugged: Floats, expected: Floats, timezone: ZoneInfo) -> Chart:
    figure, (axes,) = drawing.panels(1.8)
    sure = [period.sure_vehicles for period in day.planned]
    possible = [period.possible_vehicles for period in day.planned]
    axes.stairs(plugged, baseline=None, color=INK, lw=1.6, label="Plugged in", zorder=3)
    axes.stairs(expected, baseline=None, color=BLUE, lw=1.2, ls=_DASHED, label="Expected", zorder=2)
    axes.stairs(possible, baseline=sure, fill=True, color=SKY, alpha=0.3, lw=0, label="Band")
    drawing.span_from_zero(axes, np.array(possible), plugged)
    axes.locator_params(axis="y", integer=True)
    drawing.heading(axes, "Vehicles")
    drawing.clock_axis([axes], day.delivery, timezone)
    description = "Vehicles plugged in during each period, against the expected band"
    return Chart("plugged", description, drawing.as_png(figure))
