"""Tariffs that can be billed but look wrong: a figure in another unit, or a site that none is."""

from collections.abc import Iterator
from difflib import get_close_matches

from sqlmodel import Session

from db.books.site_costs import sites_with_a_building
from db.fleet.sites import read_site_rows, used_sites, vehicles_sites
from jobs.settings.root import Settings
from jobs.settings.tariffs import PeakSettings, TariffSettings

# Nearly all of Europe's tariffs lie within these.
_MOST_EUR_PER_KWH = 0.5
_MOST_FIXED_EUR = 2000
_EUR_PER_KW = {"month": (0.2, 20), "year": (7, 400)}
_LIMIT_KW = 1, 20_000

_OTHER_PERIODS = {
    "month": ("a day's price", "a year's price (divide by 12), or in another currency"),
    "year": ("a month's price (multiply by 12)", "per MW, or in another currency"),
}


def doubted_figures(settings: Settings) -> list[str]:
    return [
        f"{_name(number, tariff)}: {doubt} If it is right, add `checked = true` to the tariff."
        for number, tariff in enumerate(settings.tariffs, 1)
        if not tariff.checked
        for doubt in _figures(tariff)
    ]


def doubted_sites(session: Session, settings: Settings) -> list[str]:
    named = {site for tariff in settings.tariffs for site in tariff.sites if site}
    if not named:
        return []
    known = {*read_site_rows(session)[0], *vehicles_sites(session)}
    if unknown := named - known:
        unknown -= used_sites(session, sorted(unknown))
    if unknown:
        known |= sites_with_a_building(session)
    return [
        f"{_name(number, tariff)}: sites names {site!r}, which nothing imported does, so it is not "
        f"billed. {_meant(site, known)}"
        for number, tariff in enumerate(settings.tariffs, 1)
        for site in tariff.sites
        if site in unknown - known
    ]


def _figures(tariff: TariffSettings) -> Iterator[str]:
    if (eur := tariff.fixed_eur_per_month) > _MOST_FIXED_EUR:
        yield f"fixed_eur_per_month = {eur:g} is high. Is it a year's, or in another currency?"
    for eur in (fee.eur_per_kwh for fee in tariff.energy):
        if abs(eur) > _MOST_EUR_PER_KWH:
            yield (
                f"eur_per_kwh = {eur:g} is high. Is it in cents (write {eur / 100:g}), per MWh "
                f"(write {eur / 1000:g}), or in another currency?"
            )
    for peak in tariff.peaks:
        yield from _peak(peak)
    for kw in (limit.limit_kw for limit in tariff.limits):
        if kw and not _LIMIT_KW[0] <= kw < _LIMIT_KW[1]:
            yield f"limit_kw = {kw:g} is unusual. Is it in {'MW' if kw < _LIMIT_KW[0] else 'W'}?"


def _peak(peak: PeakSettings) -> Iterator[str]:
    stated, eur_per_kw = f"eur_per_kw = {peak.eur_per_kw or 0:g}", peak.eur_per_kw
    for step in [step for step in peak.steps if step.up_to_kw][-1:]:
        stated = f"in steps, {step.eur:g} EUR for {step.up_to_kw:g} kW"
        eur_per_kw = step.eur / (step.up_to_kw or 1)
    low, high = _EUR_PER_KW[peak.period]
    if eur_per_kw and not low <= eur_per_kw <= high:
        is_high = eur_per_kw > high
        yield (
            f"{stated} is {'high' if is_high else 'low'} for a {peak.period}. "
            f"Is it {_OTHER_PERIODS[peak.period][is_high]}?"
        )


def _name(number: int, tariff: TariffSettings) -> str:
    return f"Tariff {number} ({tariff.name})" if tariff.name else f"Tariff {number}"


def _meant(site: str, known: set[str]) -> str:
    spellings = {name.casefold(): name for name in known}
    if close := get_close_matches(site.casefold(), spellings, 1):
        return f"Did you mean {spellings[close[0]]!r}?"
    return "Correct the name, or import the site."
