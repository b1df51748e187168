"""The answer of `size`, as text and as a picture."""

import re
from collections.abc import Iterator
from pathlib import Path
from textwrap import fill

import numpy as np
import pandas as pd

from jobs.common.files import write_atomically
from jobs.common.phrases import count
from jobs.reports import drawing
from jobs.reports.drawing import BLUE, GREEN, GREY, INK, VERMILION
from jobs.reports.wording import day_range, energy, figure, money, one_line, share
from jobs.sizing.sizing import SizeResult, Sizing

_TEXT_COLUMNS = 88
_NOTABLE_SHARE = 0.02


def as_text(sizing: Sizing) -> str:
    vehicles = count(sizing.vehicles, "vehicle")
    if sizing.vehicles != sizing.logged_vehicles:
        vehicles += f" in place of {sizing.logged_vehicles:,}"
    title = (
        f"Site {one_line(sizing.site)} with {vehicles}, bid by {sizing.method} on "
        f"{count(sizing.days, 'day')}, {day_range(sizing.first, sizing.last)}."
    )
    rule = (
        f"A size works if the building alone fits, and it leaves behind at most "
        f"{energy(sizing.allowed_kwh)}: as much as with no limit, plus "
        f"{sizing.tolerance_percent:g}% of the {energy(sizing.need_kwh)} needed. "
        "Peak, fixed and contract charges are for whole months."
    )
    answer = "\n".join(fill(line, _TEXT_COLUMNS) for line in _answer(sizing))
    return "\n\n".join(
        [fill(title, _TEXT_COLUMNS), _table(sizing), answer, fill(rule, _TEXT_COLUMNS)]
    )


def _table(sizing: Sizing) -> str:
    decimals = 2 if max(abs(each.total_eur) for each in sizing.sizes) < 1000 else 0
    rows = [
        {
            ("Size", ""): _name(each),
            ("Bill", "EUR"): figure(each.total_eur, decimals),
            ("Market", "EUR"): figure(each.market_eur, decimals),
            ("Network", "EUR"): figure(each.network_eur + each.contract_eur, decimals),
            ("Left behind", "kWh"): figure(each.left_behind_kwh, 1),
            ("Worst day", "kWh"): figure(each.worst_day_kwh, 1),
            ("Highest", "kW"): figure(each.highest_kw, 1),
            ("Works", ""): "yes" if each.works else "no" if each.building_fits else "no: building",
        }
        for each in sizing.sizes
    ]
    table = pd.DataFrame([row.values() for row in rows], columns=pd.MultiIndex.from_tuples(rows[0]))
    return "\n".join(map(str.rstrip, table.to_string(index=False, sparsify=False).splitlines()))


def _answer(sizing: Sizing) -> Iterator[str]:
    smallest, cheapest, limit_kw = sizing.smallest, sizing.cheapest, sizing.present_limit_kw
    amounts = [each.total_eur for each in sizing.sizes]
    if smallest:
        yield f"Smallest that works: {_name(smallest)}, for {money(smallest.total_eur, amounts)}."
    else:
        yield "None of these sizes works."
    drawn = "" if cheapest.size_kw else f", drawing up to {figure(cheapest.highest_kw)} kW"
    least = money(cheapest.total_eur, amounts)
    yield f"Cheapest that works: {_name(cheapest)}{drawn}, for {least}."
    if not cheapest.contract_eur:
        yield "Size itself costs nothing here. If it does, give --contract-eur-per-kw."
    if (anyway_kwh := sizing.sizes[-1].left_behind_kwh) > _NOTABLE_SHARE * sizing.need_kwh:
        yield (
            f"Even with no limit, {share(anyway_kwh, sizing.need_kwh)} of the need is left behind. "
            "Look at the timed limits, the feeder and the chargers' power."
        )
    if limit_kw is not None:
        yield f"The site's limit today is {limit_kw:,g} kW."
    if sizing.building_peak_kw:
        building_kw = figure(sizing.building_peak_kw, 1)
        yield f"The building alone reaches {building_kw} kW, and exceeds any smaller size."
    if smallest and smallest.quarters_over:
        yield (
            f"Behind {_name(smallest)} the connection was still over it in "
            f"{count(smallest.quarters_over, 'quarter-hour')}, at up to "
            f"{figure(smallest.highest_kw, 1)} kW. If a fuse sets the limit, leave room for that, "
            "or give the building a live meter."
        )


def _name(result: SizeResult) -> str:
    return f"{result.size_kw:,g} kW" if result.size_kw else "no limit"


def write_picture(sizing: Sizing, folder: Path) -> Path:
    # Any text may be a site's name, and not any text can be a file's.
    safe_name = re.sub(r"[^A-Za-z0-9_-]", "_", sizing.site)[:60]
    path = folder / f"size-{safe_name}-{sizing.vehicles}-{sizing.first}-{sizing.last}.png"
    write_atomically(path, _draw(sizing))
    return path


def _draw(sizing: Sizing) -> bytes:
    title = f"{count(sizing.vehicles, 'vehicle')}, {day_range(sizing.first, sizing.last)}"
    picture, (bill, left) = drawing.panels(
        1.5, 1.5, margins_inches=(0.6, 0.22), title=f"{title}\n \n "
    )
    *limited, unlimited = sizing.sizes
    size_kw = np.array([each.size_kw for each in limited], dtype=float)
    works = np.array([each.works for each in limited])
    for axes, name in ((bill, "total_eur"), (left, "left_behind_kwh")):
        values = np.array([getattr(each, name) for each in limited])
        axes.plot(size_kw, values, color=BLUE, lw=1.3)
        axes.plot(size_kw[works], values[works], "o", c=BLUE, ms=5, clip_on=False, label="Works")
        axes.plot(size_kw[~works], values[~works], "X", color=VERMILION, ms=6, label="Fails")
        axes.axhline(getattr(unlimited, name), color=GREY, ls=":", lw=1.3, label="No limit")
    left.axhline(sizing.allowed_kwh, color=GREEN, ls="--", lw=1, label="Allowed")
    left_kwh = np.array([sizing.allowed_kwh, *(each.left_behind_kwh for each in limited)])
    drawing.span_from_zero(left, 1.05 * left_kwh)
    bill.margins(y=0.15)
    bill.tick_params(labelbottom=False)
    left.xaxis.set_major_formatter("{x:,g} kW")
    left.locator_params(axis="x", nbins=5)
    drawing.caption(bill, f"Whole bill of {one_line(sizing.site)[:30]}, €")
    drawing.caption(left, "Left behind, kWh")
    smallest = _name(sizing.smallest) if sizing.smallest else "none"
    named = f"Smallest that works: {smallest}. Cheapest: {_name(sizing.cheapest)}."
    height_inches = picture.get_figheight()
    picture.text(0.008, 1 - 0.27 / height_inches, named, va="top", color=INK, size=9.5)
    picture.legend(
        *left.get_legend_handles_labels(),
        loc="upper left",
        bbox_to_anchor=(-0.015, 1 - 0.38 / height_inches),
        ncols=4,
        frameon=False,
        fontsize=9.5,
        columnspacing=1,
        handletextpad=0.3,
    )
    return drawing.as_png(picture)
