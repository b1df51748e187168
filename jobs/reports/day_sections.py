"""The daily report's two views of the day itself: position and prices, and load and plug-ins."""

from zoneinfo import ZoneInfo

import numpy as np
from matplotlib.axes import Axes

from db.reporting.lookups import NOTICEABLE_KWH
from db.tables.settlements import Basis, Settlement, Source
from jobs.reports import drawing, sentences, wording
from jobs.reports.day_records import DayRecords
from jobs.reports.document import Chart, Section
from jobs.reports.drawing import BLUE, INK, ORANGE, SKY, VERMILION
from jobs.reports.wording import energy

_DASHED = (0, (3, 1))
_POSITIONS: dict[object, str] = {
    Source.TRADES: "What was traded",
    Source.EARLIER_REVISION: "The revision that was handed over, not the last one,",
    Source.NONE: "No bid reached the market, so the position",
}


def position(day: DayRecords, timezone: ZoneInfo) -> Section:
    position_kwh = day.position_kw * day.delivery.period_hours
    bought_kwh, sold_kwh = position_kwh.clip(0).sum(), (-position_kwh).clip(0).sum()
    sells, has_forecast = sold_kwh >= NOTICEABLE_KWH, day.bid.forecast_model != "none"
    sales = f" and sells {energy(sold_kwh)}" if sells else ""
    subject = _POSITIONS.get(day.settlement and day.settlement.position_source, "The bid")
    text = f"{subject} buys {energy(bought_kwh)}{sales}."
    if has_forecast and (settled := day.settlement):
        error, loss = settled.forecast_mae_eur_per_mwh, settled.forecast_loss_eur
        text += f" {sentences.forecast_error(error, loss)}"
    chart = _position_chart(day, timezone, sells=sells, has_forecast=has_forecast)
    return Section("Position and prices", [text], chart)


def energy_drawn(day: DayRecords, settled: Settlement, timezone: ZoneInfo) -> Section:
    plugged = np.mean([period.plugged_vehicles for period in day.actual])
    expected = np.mean([period.expected_vehicles for period in day.planned] or [0])
    text = (
        f"The fleet needed {wording.energy(settled.need_kwh)}. {sentences.imbalance([settled])} "
        f"On average {wording.figure(float(plugged), 1)} vehicles were plugged in, against "
        f"{wording.figure(float(expected), 1)} expected."
    )
    figure, (power, vehicles) = drawing.panels(1.3, 0.8)
    _draw_load(power, day, "Meter" if settled.basis == Basis.METERED else "Replay")
    _draw_plugged(vehicles, day)
    drawing.clock_axis([power, vehicles], day.delivery, timezone)
    description = "The load against the position, and the vehicles plugged in against the expected"
    chart = Chart("energy", description, drawing.as_png(figure))
    footnote = "The band runs from those that came in every past week to those that came in any."
    return Section("Load and vehicles", [text], chart, footnote=footnote)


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


def _draw_load(axes: Axes, day: DayRecords, source: str) -> None:
    load_kw = np.array([period.load_kw for period in day.actual])
    unit, scale = drawing.scaled_unit("kW", day.position_kw, load_kw)
    bid, load = day.position_kw / scale, load_kw / scale
    axes.stairs(load, fill=True, color="#cfd6de", label=source)
    axes.stairs(bid, baseline=None, color=INK, lw=1.1, zorder=3)
    higher = np.maximum(bid, load)
    axes.stairs(higher, baseline=bid, fill=True, color=VERMILION, lw=0, label="Underbought")
    surplus = axes.stairs(higher, baseline=load, fill=True, lw=0, label="Overbought")
    surplus.set(facecolor="#d9edf9", edgecolor=SKY, hatch="/////")
    drawing.span_from_zero(axes, bid, load)
    drawing.heading(axes, unit)


def _draw_plugged(axes: Axes, day: DayRecords) -> None:
    plugged = np.array([period.plugged_vehicles for period in day.actual])
    axes.stairs(plugged, baseline=None, color=INK, lw=1.6, label="Plugged in", zorder=3)
    possible = np.array([period.possible_vehicles for period in day.planned])
    if day.planned:
        expected = [period.expected_vehicles for period in day.planned]
        sure = [period.sure_vehicles for period in day.planned]
        axes.stairs(expected, baseline=None, color=BLUE, lw=1.2, ls=_DASHED, label="Expected")
        axes.stairs(possible, baseline=sure, fill=True, color=SKY, alpha=0.3, lw=0, label="Band")
    drawing.span_from_zero(axes, possible, plugged)
    axes.locator_params(axis="y", integer=True)
    drawing.heading(axes, "Vehicles")
