"""The look that all charts share. They are drawn small, so that their text is legible on a phone.

Colours are Okabe and Ito's, which colour-blind readers can tell apart, and never the only clue.
"""

import io
import math
from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import FuncFormatter, MaxNLocator

from aggregator.arrays import Floats
from aggregator.calendar import DeliveryDay

BLUE, SKY, GREEN = "#0072b2", "#56b4e9", "#009e73"
ORANGE, VERMILION, PURPLE = "#e69f00", "#d55e00", "#cc79a7"
INK, GREY, PALE = "#1b2430", "#566170", "#e3e7ec"

_FONT_POINTS = 9.5
_WIDTH_INCHES = 4.3
_BOTTOM_INCHES, _HEADING_INCHES, _LINE_INCHES = 0.3, 0.34, 0.2
_MOST_DAY_LABELS = 5
_LEGEND: dict[str, Any] = {
    "frameon": False,
    "fontsize": _FONT_POINTS,
    "labelcolor": INK,
    "handlelength": 1.3,
    "handletextpad": 0.4,
    "columnspacing": 0.7,
    "labelspacing": 0.3,
    "borderaxespad": 0.2,
}


def panels(
    *heights_inches: float,
    legend_rows: int = 1,
    margins_inches: tuple[float, float] = (0.45, 0.22),
    title: str = "",
) -> tuple[Figure, list[Axes]]:
    """Axes one above the other. Fixed margins draw twice as fast as a layout engine."""
    heading = _HEADING_INCHES + (legend_rows - 1) * _LINE_INCHES
    total = sum(heights_inches) + heading * len(heights_inches) + _BOTTOM_INCHES
    top, total = total, total + _LINE_INCHES * len(title.splitlines())
    figure = Figure(figsize=(_WIDTH_INCHES, total), facecolor="white")
    figure.text(
        0.008, 1 - 0.05 / total, title, va="top", color=INK, weight="bold", parse_math=False
    )
    left, right = margins_inches[0] / _WIDTH_INCHES, 1 - margins_inches[1] / _WIDTH_INCHES
    for height in heights_inches:
        top -= heading + height
        axes = figure.add_axes((left, top / total, right - left, height / total))
        axes.spines[["left", "top", "right"]].set_visible(False)
        axes.spines["bottom"].set_color(PALE)
        axes.set_axisbelow(True)
        axes.grid(axis="y", color=PALE, linewidth=0.7)
        axes.tick_params(length=0, labelsize=_FONT_POINTS, labelcolor=GREY, pad=4)
        axes.tick_params(axis="x", pad=7)
        axes.yaxis.set_major_locator(
            MaxNLocator(3 if height < 1.5 else 5, steps=[1, 2, 2.5, 5, 10])
        )
        axes.yaxis.set_major_formatter(FuncFormatter(partial(_tick, axes)))
    return figure, figure.axes


def heading(axes: Axes, unit: str, columns: int = 4) -> None:
    """The unit above the scale, and the legend to its right."""
    caption(axes, unit)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1.04, 1.0), ncols=columns, **_LEGEND)


def caption(axes: Axes, text: str) -> None:
    """Above the scale. Letters that the font lacks become question marks."""
    known = get_font(findfont(FontProperties())).get_charmap()
    axes.annotate(
        "".join(letter if ord(letter) in known else "?" for letter in text),
        (0.008, 1),
        (0, 8),
        xycoords=("figure fraction", "axes fraction"),
        textcoords="offset points",
        fontsize=_FONT_POINTS,
        color=GREY,
        parse_math=False,
    )


def shared_legend(figure: Figure) -> None:
    """One for all the axes, in the line of the title."""
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
    handles = {label: handle for each in pairs for handle, label in each}
    figure.legend(list(handles.values()), list(handles), loc="upper right", ncols=4, **_LEGEND)


def right_labels(axes: Axes, labels: Sequence[str]) -> None:
    """One for each row, numbered from 0 along y."""
    beside = axes.get_yaxis_transform()
    for row, label in enumerate(labels):
        axes.text(1.02, row, label, transform=beside, va="center", size=_FONT_POINTS, color=GREY)


def hour_ticks(delivery: DeliveryDay, timezone: ZoneInfo, every_hours: int = 4) -> dict[int, str]:
    """Round hours on the local clock, by the number of periods before them."""
    edges = [moment.astimezone(timezone) for moment in [*delivery.starts, delivery.end]]
    return {
        n: f"{at:%H:%M}" for n, at in enumerate(edges) if at.hour % every_hours == at.minute == 0
    }


def clock_axis(
    all_axes: Sequence[Axes], delivery: DeliveryDay, timezone: ZoneInfo, every_hours: int = 4
) -> None:
    """Periods are numbered from 0 along x, and labelled on the local clock under the last axes."""
    ticks = hour_ticks(delivery, timezone, every_hours)
    for axes in all_axes:
        axes.set_xlim(0, delivery.periods)
        axes.set_xticks(list(ticks), list(ticks.values()))
        axes.tick_params(labelbottom=axes is all_axes[-1])
        axes.grid(axis="x", color=PALE, linewidth=0.7)


def day_axis(axes: Axes, days: Sequence[date]) -> None:
    """Days are numbered from 0 along x."""
    ticks = range(0, len(days), math.ceil(len(days) / _MOST_DAY_LABELS))
    is_long = len(days) > 300
    labels = [f"{days[n]:%b %Y}" if is_long else f"{days[n].day} {days[n]:%b}" for n in ticks]
    axes.set_xlim(-0.6, len(days) - 0.4)
    axes.set_xticks(ticks, labels)


def span_from_zero(axes: Axes, *values: Floats) -> None:
    """A scale that holds zero and reaches at least one, so that noise is never blown up."""
    shown = np.nan_to_num(np.concatenate(values))
    axes.set_ylim(1.05 * min(shown.min().round(3), 0), 1.05 * max(shown.max(), 1))


def scaled_unit(unit: str, *values: Floats) -> tuple[str, float]:
    """kW or kWh, or the mega unit for a large fleet, and what to divide by."""
    largest = np.abs(np.nan_to_num(np.concatenate(values))).max()
    return (unit.replace("k", "M"), 1000.0) if largest >= 2000 else (unit, 1.0)


def as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=250, metadata={"Software": None})
    return buffer.getvalue()


def _tick(axes: Axes, value: float, _position: int) -> str:
    reach = max(map(abs, axes.get_ylim()))
    scale, suffix = (1e6, "M") if reach >= 1e6 else (1e3, "k") if reach >= 1e4 else (1, "")
    return f"{value / scale:,g}{suffix}".replace("-", "−") if abs(value) > 1e-9 else "0"
