"""An outlook in words: for the command, and for the alert."""

from collections.abc import Sequence
from datetime import datetime

from jobs.common.phrases import count
from jobs.dispatch.outlook import FleetOutlook, SiteOutlook
from jobs.settings import Settings

_NAMED = 20


def name_some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED:,} more" if names[_NAMED:] else ""
    return ", ".join(names[:_NAMED]) + more


def place_of(site: SiteOutlook) -> str:
    return f"site {site.site}" if site.site else "no site"


def what_would_help(site: SiteOutlook, settings: Settings) -> str:
    """Nothing unless the site is short of room or of time."""
    if not site.later_until:
        return ""
    later = f"{name_some(site.later)} staying until {_on_clock(site.later_until, settings)}"
    if site.more_kw:
        has = f"its {site.limit_kw:g} kW" if site.limit_kw else "its timed limits allow"
        return f"It would take {site.more_kw:g} kW more than {has}, or {later}."
    return f"There is too little time at the chargers' power. It would take {later}."


def describe_outlook(ahead: FleetOutlook, settings: Settings) -> str:
    if not ahead.vehicles:
        return "No vehicle is plugged in."
    at_risk = sum(each.at_risk for each in ahead.vehicles)
    lines = [f"{at_risk:,} of {count(len(ahead.vehicles), 'vehicle')} at risk."]
    by_site: dict[str | None, list[str]] = {site.site: [] for site in ahead.sites}
    for car in ahead.vehicles:
        verdict = car.problem or ("at risk" if car.at_risk else "")
        by_site[car.site].append(
            f"{car.taken_kwh:7.1f}{car.need_kwh:7.1f}{car.short_kwh:7.1f}  "
            f"{_on_clock(car.leaves_utc, settings)}  {car.vehicle_id}  {verdict}".rstrip()
        )
    for site in ahead.sites:
        limit = "no limit" if site.limit_kw is None else f"{site.limit_kw:g} kW"
        lines += [
            "",
            f"At {place_of(site)}, {limit}: {site.taken_kwh:,.0f} of {site.need_kwh:,.0f} kWh so "
            f"far, and {site.short_kwh:,.0f} kWh short in the end.",
            *filter(None, [what_would_help(site, settings)]),
            *["More cars usually come, which are not counted."] * site.expects_more,
            "    Has  Needs  Short  Leaves     Vehicle",
            *by_site[site.site],
        ]
    return "\n".join(lines)


def _on_clock(moment: datetime, settings: Settings) -> str:
    return f"{moment.astimezone(settings.calendar.timezone):%a %H:%M}"
