"""Energy, peak, cost and energy left behind, by site."""

from collections.abc import Iterator, Sequence

from sqlmodel import Session

from db.books.site_days import days_without_load
from db.reporting.lookups import NOTICEABLE_KWH, SiteTotals, site_totals
from db.tables.settlements import Settlement
from jobs.common.leading_bids import Settled
from jobs.common.phrases import count
from jobs.reports.document import Row, Section
from jobs.reports.wording import energies, figure, money

_ROWS = 8
_AT_LIMIT = 0.99


def named(session: Session, settlements: Sequence[Settlement]) -> list[SiteTotals]:
    """Every site's totals, or none where no session has a site."""
    sites = site_totals(session, settlements)
    sites = [each for each in sites if each.site or each.peak_kw or each.left_behind_kwh]
    return sites if any(each.site for each in sites) else []


def section(session: Session, settled: Sequence[Settled]) -> Iterator[Section]:
    """Sites whose drivers went short come first."""
    if not (sites := named(session, [settlement for _, settlement in settled])):
        return
    sites.sort(key=lambda each: (-round(each.left_behind_kwh), -each.energy_kwh))
    shown, others = sites[:_ROWS], sites[_ROWS:]
    unit, drawn = energies([each.energy_kwh for each in shown])
    costs = [each.cost_eur for each in shown]
    rows = [
        Row(
            each.site or "No site",
            [
                kwh,
                figure(each.peak_kw),
                money(each.cost_eur, costs),
                figure(each.left_behind_kwh, 1),
            ],
            _limit_note(each),
        )
        for each, kwh in zip(shown, drawn, strict=True)
    ]
    is_real = any(each.replay_left_behind_kwh is not None for _, each in settled)
    source = "the replay"
    if len(days_without_load(session, settled, "metered")) < len(settled):
        source = "a site's meter where it has one, and else the replay"
    footnote = f"The chargers on the market. From {source}"
    footnote += f"{', but for what real cars left without' * is_real}."
    if others:
        cost = money(sum(each.cost_eur for each in others))
        footnote += f" {count(len(others), 'more site')} cost {cost}: `aggregator export site-days`"
    header = ["Site", f"Energy, {unit}", "Peak, kW", "Cost", "Left behind, kWh"]
    yield Section("Sites", header=header, rows=rows, footnote=footnote)


def _limit_note(site: SiteTotals) -> str:
    if site.limit_kw is None or site.peak_kw < _AT_LIMIT * site.limit_kw:
        return ""
    cause = (
        ", which may be why drivers went short" if site.left_behind_kwh >= NOTICEABLE_KWH else ""
    )
    return f"It reached its limit of {figure(site.limit_kw)} kW{cause}."
