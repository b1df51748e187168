"""Figures, days and times as a reader wants them: rounded, with units, on the local clock."""

from collections.abc import Sequence
from datetime import date, datetime
from zoneinfo import ZoneInfo

from db.reporting.lookups import NOTICEABLE_KWH
from jobs.common.logs import printable

_CENTS_BELOW_EUR = 1000
_MEGA_FROM_KWH = 100_000


def figure(value: float, decimals: int = 0) -> str:
    return f"{value:z,.{decimals}f}".replace("-", "−")


def money(eur: float, beside: Sequence[float] = ()) -> str:
    """With cents if it is small, and so are the amounts that it stands `beside`."""
    has_cents = max(map(abs, [eur, *beside])) < _CENTS_BELOW_EUR
    amount = f"{figure(eur / 1e6, 2)}M" if abs(eur) >= 1e6 else figure(eur, 2 if has_cents else 0)
    return f"−€{amount[1:]}" if amount.startswith("−") else f"€{amount}"


def energy(kwh: float) -> str:
    unit, (amount,) = energies([kwh])
    return f"{amount} {unit}"


def energies(kwh: Sequence[float]) -> tuple[str, list[str]]:
    """A unit that suits the largest, and all the figures in it."""
    largest = max(map(abs, kwh))
    if largest >= _MEGA_FROM_KWH:
        return "MWh", [figure(each / 1000, 1 if largest < 1e6 else 0) for each in kwh]
    return "kWh", [figure(each, 1 if NOTICEABLE_KWH <= largest < 100 else 0) for each in kwh]


def price(eur_per_mwh: float) -> str:
    return f"{figure(eur_per_mwh, 1)} €/MWh"


def share(part: float, whole: float) -> str:
    """A dash where the whole is too small to have shares."""
    return f"{figure(100 * part / whole, 1)}%" if whole >= 0.005 else "–"


def short_day(day: date) -> str:
    return f"{day:%a} {day.day} {day:%b}"


def long_day(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def day_range(first: date, last: date) -> str:
    """A month or year that both ends share is named once."""
    if first == last:
        return long_day(last)
    start = long_day(first)
    if first.year == last.year:
        start = f"{first.day}" if first.month == last.month else f"{first.day} {first:%B}"
    return f"{start} to {long_day(last)}"


def moment(instant: datetime, timezone: ZoneInfo) -> str:
    local = instant.astimezone(timezone)
    return f"{local.day} {local:%b %Y, %H:%M}"


def clock(instant: datetime, timezone: ZoneInfo) -> str:
    return f"{instant.astimezone(timezone):%H:%M}"


def sentence(text: str) -> str:
    """Stored text, such as a fallback's cause, made fit to stand among sentences."""
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."


def one_line(text: str) -> str:
    """Text that cannot steer a terminal or break a line."""
    return printable(text, keep="")
