"""Depots with every kind of fault mixed in at random, and the verdict on their night."""

from collections import Counter

import numpy as np

from tests.support.nights import DAY, hour, need
from tests.support.world import HOUR, MINUTE, Van

# Room may stand idle while vans leave short: for each van, as long as it takes to see that it is
# full; and for each session that leaves its profiles unconfirmed or shows no energy, longer.
KWH_A_VAN, KWH_A_DOUBT = 3.0, 15.0
OF_THE_CAR = ("tapers", "tapers", "slow", "weak", "high least", "asleep", "unstated")
OF_THE_CHARGER = ("late", "dips", "zero", "deaf", "rejected", "slow answer", "silent", "lost")


def troubled_depots(seed, depots, kinds=OF_THE_CAR + OF_THE_CHARGER):
    """The arguments of a `Night`. A depot has from 60% to three times the room that it needs."""
    random = np.random.default_rng(seed)
    night = {"cars": [], "limits_kw": {}, "habits": {}, "said": [], "stated": {}}
    for depot in range(depots):
        site, usual_kwh = f"depot{depot}", random.uniform(18, 40, random.integers(4, 13))
        limit_kw = usual_kwh.sum() / 12 * random.choice([0.6, 0.9, 1.2, 1.6, 2, 3])
        night["limits_kw"][site] = round(max(limit_kw, 11))
        # Some faults are a whole back end's.
        shared = random.choice([*[None] * 9, "late", "zero", "slow answer"])
        shared = shared if shared in kinds else None
        for number, kwh in enumerate(usual_kwh):
            came, left = (
                MINUTE * round(hour(random.uniform(*h)) / MINUTE) for h in ((16.5, 19), (6, 7.5))
            )
            van = Van(f"{site}-{number}", site, came, left, kwh * random.uniform(0.75, 1.25))
            night["cars"].append(van)
            night["habits"][van.name] = kwh
            for kind in (shared, *(each for each in kinds if random.random() < 0.06)):
                afflict(van, kind, night, random)
            if (word := random.random()) < 0.15:
                night["said"].append(need(van, round(van.need_kwh * random.choice([0.3, 1, 1]))))
            elif word < 0.25:
                night["stated"].setdefault(van.name, {"charge_kw": 11, "max_kwh": 75})[
                    "ready_by"
                ] = "06:00"
        for number in range(random.choice([0, 0, 0, 1, 4]) * ("lost" in kinds)):
            came = MINUTE * round(hour(random.uniform(16, 19)) / MINUTE)
            ghost = Van(f"{site}-ghost{number}", site, came, came + 9 * DAY, 0.0)
            ghost.trouble, ghost.answer = (0, np.inf), random.choice(["unknown", "accepted"])
            night["cars"].append(ghost)
    return night | {"bought": bool(random.random() < 0.8), "seed": seed}


def afflict(van, kind, night, random):
    since = van.plug_in + HOUR * random.uniform(0, 8) * (random.random() < 0.7)
    span = since, since + HOUR * random.uniform(0.5, 4)
    match kind:
        case "tapers":
            van.tapers = True
        case "slow":
            van.pace = random.uniform(0.9, 0.97)
        case "weak":
            van.top_kw, night["stated"][van.name] = 7.4, {"charge_kw": 11, "max_kwh": 75}
        case "high least":
            van.least_kw = 7.0
        case "asleep":
            van.asleep = span
        case "unstated":
            night["stated"][van.name] = {}
        case "late":
            van.late_seconds = MINUTE * random.integers(5, 29)
        case "dips":
            van.dips_at = span[1]
        case "zero":
            van.reports = random.choice(["zero", "zero", "missing"])
        case "deaf":
            van.is_deaf = True
        case "slow answer":
            van.trouble, van.answer = (0, np.inf), "slow"
        case "rejected" | "silent" | "lost":
            van.trouble, van.answer = span, kind


def wastes_room(world, site):
    """Whether vans left short, beyond the tolerance, while room that they wanted stood idle."""
    own = [van for van in world.vans if van.site == site]
    doubts = sum(
        van.answer in ("slow", "silent", "lost") or van.reports != "all" or not van.need_kwh
        for van in own
    )
    tolerated_kwh = KWH_A_VAN * sum(bool(van.need_kwh) for van in own) + KWH_A_DOUBT * doubts
    return sum(world.avoidable_kwh(site).values()) > tolerated_kwh


def verdict(night):
    """Counts over the night's depots, each by what its vans really drew."""
    counts, world = Counter(), night.world
    for site in world.limits_kw:
        own = [van for van in world.vans if van.site == site and van.need_kwh]
        short_kwh, need_kwh = sum(v.short_kwh for v in own), sum(v.need_kwh for v in own)
        is_short, told_at = bool(short_kwh > need_kwh / 10), night.announced_at(site)
        counts.update(
            nights=1,
            vans=len(own),
            need_kwh=need_kwh,
            short_kwh=short_kwh,
            avoidable_kwh=sum(world.avoidable_kwh(site).values()),
            wasteful=wastes_room(world, site),
            overloaded=bool(world.overloads[site]),
            over_with_excuse=bool(world.excused[site]),
            short=is_short,
            unannounced=is_short and told_at >= min(v.plug_out for v in own if v.short_kwh > 0.1),
            told_by_midnight=is_short and told_at <= hour(0),
            warned_in_vain=short_kwh < 1 and told_at < np.inf,
            paused_over_five_times=sum(van.pauses > 5 for van in own),
        )
    return counts
