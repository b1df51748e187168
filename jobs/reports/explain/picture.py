"""A vehicle's story as a picture."""

import re
import warnings
from datetime import timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib.axes import Axes

from aggregator.arrays import Bools, Floats
from jobs.common.files import write_atomically
from jobs.reports import drawing
from jobs.reports.drawing import BLUE, GREY, INK, ORANGE, SKY, VERMILION
from jobs.reports.explain.story import Story
from jobs.reports.wording import energy, one_line, short_day

_ROW_INCHES = 0.26


def write_picture(story: Story, timezone: ZoneInfo, folder: Path) -> Path:
    # Any text may be a vehicle's name, and not any text can be a file's.
    safe_name = re.sub(r"[^A-Za-z0-9_-]", "_", story.vehicle_id)[:60]
    path = folder / f"explain-{story.bid.day}-{story.bid.method}-{safe_name}.png"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        write_atomically(path, _draw(story, timezone))
    return path


def _draw(story: Story, timezone: ZoneInfo) -> bytes:
    rows = len(story.history) + bool(story.plan) + bool(story.actual)
    figure, (presence, power) = drawing.panels(
        _ROW_INCHES * rows, 1.2, margins_inches=(0.95, 0.72), title=_title(story)
    )
    _draw_presence(presence, story)
    presence.set_ylim(rows - 0.5, -0.5)
    drawing.heading(presence, "Plugged in")
    if story.plan:
        power.stairs(story.plan.schedule_kw, fill=True, color=ORANGE, label="Plan")
    if story.actual:
        load_kw = story.actual.quarter_load_kw
        edges = np.linspace(0, story.delivery.periods, len(load_kw) + 1)
        power.stairs(load_kw, edges, baseline=None, color=INK, lw=1.3, label="Drawn")
    drawing.span_from_zero(power, story.powers_kw)
    drawing.heading(power, "kW")
    drawing.clock_axis([presence, power], story.delivery, timezone, every_hours=6)
    return drawing.as_png(figure)


def _draw_presence(axes: Axes, story: Story) -> None:
    """A row for each day, named on the left and with its energy on the right."""
    rows: list[tuple[str, float]] = []
    for past in story.history:
        _strip(axes, len(rows), past.plugged, GREY)
        rows.append((short_day(past.day), past.driving_kwh))
    if plan := story.plan:
        _strip(axes, len(rows), plan.sure, BLUE, "Sure")
        _strip(axes, len(rows), plan.uncertain, SKY, "Uncertain")
        rows.append(("Expected", plan.driving_kwh))
    if actual := story.actual:
        _strip(axes, len(rows), actual.plugged, INK)
        _mark_predictions(axes, len(rows), story)
        rows.append((short_day(story.bid.day), actual.totals.need_kwh))
    axes.set_yticks(range(len(rows)), [name for name, _ in rows])
    drawing.right_labels(axes, [energy(kwh) for _, kwh in rows])


def _mark_predictions(axes: Axes, row: int, story: Story) -> None:
    """The departures that were predicted for this day."""
    start, period = story.delivery.start, timedelta(minutes=story.bid.minutes)
    medians = (stay.median for stay in story.stays if stay.median)
    if at := [(each - start) / period for each in medians if start <= each < story.delivery.end]:
        axes.plot(at, [row] * len(at), "d", color=VERMILION, mec="white", label="Due out")


def _title(story: Story) -> str:
    title = f"{one_line(story.vehicle_id)[:40]}\n{story.bid.day}, {story.bid.method}"
    if plan := story.plan:
        title += f": K = {plan.available_periods} periods, ξ = {energy(plan.driving_kwh)}"
    return title


def _strip(
    axes: Axes, row: int, share: Floats | Bools, colour: str, label: str | None = None
) -> None:
    """A band whose thickness is the share of each period."""
    half = 0.36 * share
    axes.stairs(row + half, baseline=row - half, fill=True, lw=0, color=colour, label=label)
