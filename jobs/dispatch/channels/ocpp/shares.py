"""What each connector may draw by default, so that all of them at once fit every limit."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from aggregator.dispatch.connection import Connection
from aggregator.dispatch.profiles import FREE
from db.tables.ocpp import OcppCharger
from jobs.dispatch.channels.ocpp.abilities import Capabilities
from jobs.settings.chargers import ChargerSettings

TOP_AMPS = 32
_LEAST_AMPS = 6


@dataclass(frozen=True)
class SiteShare:
    """Each connector's `kw`: always, or in its one of `turn_count` turns, which `turns` lists.

    `room_kw` is the most that one car could have. A share `is_lent` if the dispatcher may give it
    to other cars while the connector is empty.
    """

    kw: float = FREE
    room_kw: float = FREE
    phases: int = 3
    is_lent: bool = False
    turns: tuple[int, ...] = ()
    turn_count: int = 1

    @property
    def offer(self) -> str:
        """Changes when the default profile has to."""
        return (
            ""
            if self.kw == FREE
            else f"{self.kw:.2f} {self.phases} {self.is_lent} {self.turns}/{self.turn_count}"
        )


def share_out(
    chargers: list[OcppCharger],
    connection: Connection,
    site_names: Sequence[str],
    car_kw: float,
    settings: ChargerSettings,
) -> dict[str, SiteShare]:
    """Each charger's share of the least room. `car_kw` is the highest power of any vehicle.

    What a charger that refuses its share may draw is kept from the others, short of stopping them.
    """
    always = np.array([-np.inf, np.inf])
    rooms = zip(connection.room_kw(always)[:, 0].tolist(), [*site_names, ""], strict=True)
    limits_kw = {site.casefold(): kw for kw, site in sorted(rooms, reverse=True)}
    feeder_kw = connection.parent.room_kw(always).item() if connection.parent else FREE
    shares = _share_evenly(chargers, limits_kw, feeder_kw, car_kw, settings)
    taken_kw: dict[str, float] = defaultdict(float)
    for each in chargers:
        if each.refuses_share and shares[each.charger_id].kw < FREE:
            each_kw = car_kw if each.default_kw is None else each.default_kw
            taken_kw[_site_of(each)] += each_kw * Capabilities.of(each).connectors
    if not taken_kw:
        return shares

    def rest_kw(limit_kw: float, gone_kw: float) -> float:
        return max(limit_kw - gone_kw, min(limit_kw, _LEAST_AMPS * 3 * settings.volts / 1000))

    left_kw = {site: rest_kw(kw, taken_kw[site]) for site, kw in limits_kw.items()}
    willing = [each for each in chargers if not each.refuses_share]
    feeder_kw = rest_kw(feeder_kw, sum(taken_kw.values()))
    return shares | _share_evenly(willing, left_kw, feeder_kw, car_kw, settings)


def _share_evenly(
    chargers: list[OcppCharger],
    limits_kw: Mapping[str, float],
    feeder_kw: float,
    car_kw: float,
    settings: ChargerSettings,
) -> dict[str, SiteShare]:
    sites: dict[str, list[tuple[OcppCharger, int]]] = defaultdict(list)
    for each in chargers:
        sites[_site_of(each)].append((each, Capabilities.of(each).connectors))
    sizes = {site: sum(connectors for _, connectors in there) for site, there in sites.items()}
    room_kw = {site: min(limits_kw.get(site, FREE), feeder_kw) for site in sites}
    phase_kw = settings.volts / 1000
    top_kw = max(car_kw, TOP_AMPS * 3 * phase_kw)
    level_kw = _level_kw([(room_kw[site], sizes[site]) for site in sites], feeder_kw, top_kw)
    # Where three phases cannot get their least current, one may.
    phases = {
        site: max(each.phases or settings.phases or 3 for each, _ in there)
        if room_kw[site] >= _LEAST_AMPS * 3 * phase_kw - 1e-9
        else 1
        for site, there in sites.items()
    }
    least_kw = {site: _LEAST_AMPS * phases[site] * phase_kw for site in sites}
    counts = {site: _turn_count(sizes[site], room_kw[site], least_kw[site]) for site in sites}
    is_feeder_full = level_kw < max(least_kw.values(), default=0)
    if is_feeder_full:  # All sites then take the same turns.
        total = sum(sizes.values())
        count = max(_turn_count(total, feeder_kw, max(least_kw.values())), *counts.values())
        counts, level_kw = dict.fromkeys(sites, count), feeder_kw / math.ceil(total / count)
    shares, dealt = {}, 0
    for site, there in sites.items():
        count, kw = counts[site], room_kw[site] / math.ceil(sizes[site] / counts[site])
        kw = min(kw, level_kw) if is_feeder_full or count == 1 else kw
        has_dc = any(each.phases == 0 for each, _ in there)
        is_lent = count > 1 or kw < min(room_kw[site], FREE if has_dc else top_kw)
        if is_lent:  # In whole amperes it seldom changes.
            kw = math.floor(kw / (phases[site] * phase_kw) + 1e-6) * phases[site] * phase_kw
        dealt *= is_feeder_full
        for each, connectors in there:
            turns = tuple((dealt + n) % count for n in range(connectors)) if count > 1 else ()
            own_phases = min(each.phases or 3, phases[site])
            shares[each.charger_id] = SiteShare(
                kw, room_kw[site], own_phases, is_lent, turns, count
            )
            dealt += connectors
    return shares


def _level_kw(sites: list[tuple[float, int]], feeder_kw: float, top_kw: float) -> float:
    """The most that the feeder gives any connector, where each site has its room and its size."""
    left = sum(size for _, size in sites)
    for room_kw, size in sorted(sites, key=lambda site: site[0] / site[1]):
        if feeder_kw < FREE and room_kw / size > (level_kw := feeder_kw / left):
            # An ample level moves in large steps, or each new charger would change every default.
            return (
                top_kw * 2.0 ** int(math.log2(level_kw / top_kw)) if level_kw > top_kw else level_kw
            )
        feeder_kw, left = FREE if feeder_kw == FREE else feeder_kw - room_kw, left - size
    return FREE


def _turn_count(connectors: int, room_kw: float, least_kw: float) -> int:
    return math.ceil(connectors / max(min(room_kw / least_kw + 1e-9, connectors) // 1, 1))


def _site_of(charger: OcppCharger) -> str:
    """A name in another case must not escape its site's limit."""
    return (charger.site or "").casefold()
