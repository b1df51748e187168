"""The sites' connections in one picture: the chargers, the building, the limit and the peak."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from matplotlib.axes import Axes
from sqlmodel import Session

from aggregator.arrays import Floats, Ints
from aggregator.calendar import QUARTER_SECONDS, DeliveryDay, days_between, market_moment
from aggregator.network.bill import network_bill
from db.books.site_costs import sites_with_a_building
from db.reporting.lookups import site_totals
from jobs.bills.connections import Connections
from jobs.common.leading_bids import Settled
from jobs.common.phrases import count
from jobs.reports import drawing
from jobs.reports.document import Chart, Row, Section
from jobs.reports.drawing import BLUE, INK, VERMILION
from jobs.reports.wording import figure, money, one_line
from jobs.settings import Settings
from jobs.settings.model_values import tariffs_of
from jobs.settlement.ledger import read_ledger

_PANELS = 4
_OVER_KW = 0.05
_LONGEST_NAME = 36
# A limit that is this many times the load would flatten the picture, and is left to the table.
_FAR_LIMIT = 3


@dataclass(frozen=True)
class _Connection:
    """Arrays are by quarter-hour, and NaN where there is nothing to show."""

    name: str
    load_kw: Floats
    building_kw: Floats
    limit_kw: Floats
    billed_kw: Floats
    network_eur: float

    @property
    def highest_kw(self) -> float:
        return float(np.nanmax(self.load_kw))

    @property
    def quarters_over(self) -> int:
        return int((self.load_kw > self.limit_kw + _OVER_KW).sum())

    def at(self, columns: Ints) -> "_Connection":
        names = "load_kw", "building_kw", "limit_kw", "billed_kw"
        return replace(self, **{name: getattr(self, name)[columns] for name in names})


def section(session: Session, settings: Settings, settled: Sequence[Settled]) -> Iterator[Section]:
    """With a tariff, a limit or a building. Sites over their limit lead, then the dearest."""
    totals = site_totals(session, [settlement for _, settlement in settled])
    limits_kw = {each.site: each.limit_kw for each in totals if each.limit_kw is not None}
    if not (settled and (settings.tariffs or limits_kw or sites_with_a_building(session))):
        return
    days = days_between(settled[0][0].day, settled[-1][0].day)
    if not (sites := _read(session, settings, days, limits_kw)):
        return
    sites.sort(key=lambda each: (-each.quarters_over, -each.network_eur, -each.highest_kw))
    shown, amounts = sites[:_PANELS], [each.network_eur for each in sites]
    rows = [
        Row(
            each.name,
            [
                figure(each.highest_kw),
                *map(_highest, (each.limit_kw, each.billed_kw)),
                money(each.network_eur, amounts) if settings.tariffs else "–",
            ],
            f"Over its limit in {count(over, 'quarter-hour')}."
            if (over := each.quarters_over)
            else "",
        )
        for each in shown
    ]
    footnote = "Metered where there is a meter, and else replayed."
    if settings.tariffs:
        footnote += f" Peaks and charges are each month's, up to {days[-1]}."
    if others := len(sites) - len(shown):
        footnote += f" `aggregator export bills` has the other {count(others, 'site')}."
    header = ["Site", "Highest, kW", "Limit, kW", "Billed, kW", "Network"]
    chart = _chart(shown, days, settings)
    yield Section("Connections", chart=chart, header=header, rows=rows, footnote=footnote)


def _read(
    session: Session, settings: Settings, days: list[date], limits_kw: dict[str, float]
) -> list[_Connection]:
    """The billed peak may have been set on any earlier day of its month or year."""
    tariffs, first = tariffs_of(settings), days[0]
    periods = {charge.period for tariff in tariffs.entries for charge in tariff.peaks}
    since = (
        first.replace(day=1, month=1 if "year" in periods else first.month) if tariffs else first
    )
    settled = read_ledger(session, since, days[-1], settings.method).settled
    connections = Connections(session, settings, settled)
    sites, quarters = connections.sites, connections.quarters
    load_kw = connections.load_kw(settled, "booked")
    bill = network_bill(tariffs, sites, quarters, load_kw)
    shown = slice(
        round((market_moment(first).timestamp() - quarters.start) / QUARTER_SECONDS), None
    )
    month = np.searchsorted(bill.months, quarters.day[shown].astype("datetime64[M]"))
    billed_kw = np.where(bill.peak_eur > 0, bill.peak_kw, np.nan)[:, month]
    stated_kw = np.array([limits_kw.get(site, np.inf) for site in sites])
    limit_kw = np.minimum(tariffs.limit_kw(sites, quarters)[:, shown], stated_kw[:, None])
    limit_kw[np.isinf(limit_kw)] = np.nan
    network_eur = bill.total_eur[:, bill.months >= np.datetime64(first, "M")].sum(axis=1)
    names = [site or ("No site" if len(sites) > 1 else "The fleet") for site in sites]
    columns = load_kw[:, shown], connections.building_kw[:, shown], limit_kw, billed_kw, network_eur
    every = (_Connection(*each) for each in zip(names, *columns, strict=True))
    return [each for each in every if np.nan_to_num(each.load_kw).any()]


def _highest(power_kw: Floats) -> str:
    return figure(float(np.nanmax(power_kw))) if np.isfinite(power_kw).any() else "–"


def _chart(sites: list[_Connection], days: list[date], settings: Settings) -> Chart:
    """One day has all its quarter-hours. A range has the highest of each day."""
    figure, panels = drawing.panels(*[0.85] * len(sites), title="\n")
    edges = np.cumsum([0, *(DeliveryDay(day, 15).periods for day in days)])
    for axes, site in zip(panels, sites, strict=True):
        if len(days) == 1:
            _draw(axes, site, np.arange(edges[-1] + 1.0), "kW")
        else:
            by_day = np.split(np.nan_to_num(site.load_kw, nan=-np.inf), edges[1:-1])
            highest = edges[:-1] + [each.argmax() for each in by_day]
            _draw(
                axes,
                site.at(highest),
                np.linspace(-0.5, len(days) - 0.5, len(days) + 1),
                "day's highest kW",
            )
            drawing.day_axis(axes, days)
            axes.tick_params(labelbottom=axes is panels[-1])
    if len(days) == 1:
        drawing.clock_axis(panels, DeliveryDay(days[0], 15), settings.calendar.timezone)
    drawing.shared_legend(figure)
    description = "Each site's chargers and building, under its limit and its billed peak"
    return Chart("connections", description, drawing.as_png(figure))


def _draw(axes: Axes, site: _Connection, edges: Floats, unit: str) -> None:
    load_kw = np.nan_to_num(site.load_kw)
    building_kw = np.nan_to_num(site.building_kw) * np.isfinite(site.load_kw)
    axes.stairs(load_kw, edges, baseline=building_kw, fill=True, color=BLUE, lw=0, label="Chargers")
    if building_kw.any():
        axes.stairs(building_kw, edges, fill=True, color="#8e99a877", lw=0, label="Building")
    reach_kw = _FAR_LIMIT * np.nanmax([1, *load_kw, *site.billed_kw])
    limit_kw = np.where(site.limit_kw <= reach_kw, site.limit_kw, np.nan)
    lines = (limit_kw, VERMILION, "-", "Limit"), (site.billed_kw, INK, ":", "Billed peak")
    for kw, colour, dashes, label in lines:
        if np.isfinite(kw).any():
            axes.stairs(kw, edges, baseline=None, color=colour, ls=dashes, lw=1.3, label=label)
    drawing.span_from_zero(axes, load_kw, building_kw, limit_kw, site.billed_kw)
    drawing.caption(axes, f"{one_line(site.name)[:_LONGEST_NAME]}, {unit}")
