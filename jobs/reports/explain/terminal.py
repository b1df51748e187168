"""A vehicle's story as text, with a strip of marks for each day."""

from collections.abc import Iterator
from textwrap import fill
from zoneinfo import ZoneInfo

import numpy as np

from aggregator.arrays import Floats
from jobs.reports.drawing import hour_ticks
from jobs.reports.explain.remarks import remarks
from jobs.reports.explain.story import QUARTER_MINUTES, Story
from jobs.reports.wording import energy, one_line, short_day

_MARK_MINUTES = 30
_LABEL_WIDTH, _TEXT_WIDTH = 13, 88
_BARS = "·▁▂▃▄▅▆▇█"
_NOISE_KW = 1e-3
_KEY = "A mark is half an hour.  █ there or sure  ▒ partly or uncertain  · away  v discharging"


def story_text(story: Story, timezone: ZoneInfo) -> str:
    bid = story.bid
    title = f"{one_line(story.vehicle_id)} on {bid.day:%A} {bid.day}: {bid.method} ({bid.kind})"
    city = timezone.key.rpartition("/")[2][: _LABEL_WIDTH - 1]
    strips = [(city, _ruler(story, timezone), ""), *_strips(story)]
    lines = [f"{label:<{_LABEL_WIDTH}}{marks}  {note}".rstrip() for label, marks, note in strips]
    paragraphs = [fill(text, _TEXT_WIDTH) for text in remarks(story)]
    return "\n\n".join([title, "\n".join(lines), _KEY, *paragraphs])


def _ruler(story: Story, timezone: ZoneInfo) -> str:
    ruler = ""
    for period, label in hour_ticks(story.delivery, timezone).items():
        if period < story.delivery.periods:
            ruler = ruler.ljust(period * story.bid.minutes // _MARK_MINUTES) + label
    return ruler


def _strips(story: Story) -> Iterator[tuple[str, str, str]]:
    """A label, the marks and a note."""
    plan, actual, minutes = story.plan, story.actual, story.bid.minutes
    full_kw = np.abs(story.powers_kw).max()

    def power(label: str, power_kw: Floats, minutes: int) -> tuple[str, str, str]:
        net_kwh = power_kw.sum() * minutes / 60
        return label, _power_marks(power_kw, full_kw, minutes), f"{energy(net_kwh)} net"

    for past in story.history:
        drove = f"drove {energy(past.driving_kwh)}"
        yield short_day(past.day), _presence_marks(past.plugged, minutes), drove
    if plan:
        yield "Expected", _presence_marks(plan.sure + plan.uncertain / 2, minutes), ""
        yield power("Plan", plan.schedule_kw, minutes)
    if actual:
        needed = f"needed {energy(actual.totals.need_kwh)}"
        yield "Plugged in", _presence_marks(actual.plugged, minutes), needed
        yield power("Drawn", actual.quarter_load_kw, QUARTER_MINUTES)


def _presence_marks(share: Floats, minutes: int) -> str:
    shares = _by_mark(share, minutes)
    return "".join("█" if each > 0.99 else "▒" if each > 0.01 else "·" for each in shares)


def _power_marks(power_kw: Floats, full_kw: float, minutes: int) -> str:
    def mark(kw: float) -> str:
        if abs(kw) < _NOISE_KW:
            return _BARS[0]
        return "v" if kw < 0 else _BARS[max(1, round((len(_BARS) - 1) * kw / full_kw))]

    return "".join(map(mark, _by_mark(power_kw, minutes).tolist()))


def _by_mark(by_period: Floats, minutes: int) -> Floats:
    quarters = by_period.repeat(minutes // QUARTER_MINUTES)
    means: Floats = quarters.reshape(-1, _MARK_MINUTES // QUARTER_MINUTES).mean(axis=1)
    return means
