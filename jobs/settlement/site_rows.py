"""The sites' rows of a live day, brought into line with its meters and its bill."""

from dataclasses import replace
from math import inf, isfinite
from typing import Any

import numpy as np
from sqlmodel import Session

from aggregator.arrays import Floats
from aggregator.calendar import DeliveryDay
from aggregator.settlement.outcome import claim_shares
from db.access.packing import pack, unpack
from db.access.records import DayRecord
from db.books.meter import WHOLE_FLEET, read_meter
from db.fleet.sites import read_site_limits, used_sites
from db.tables.settlements import Basis


class SiteRows:
    def __init__(self, replayed: DayRecord, delivery: DeliveryDay) -> None:
        self._day, self._columns = DeliveryDay(delivery.day, 15), list(replayed.sites)
        cells = (np.asarray(column, dtype=object).tolist() for column in replayed.sites.values())
        rows = (dict(zip(self._columns, row, strict=True)) for row in zip(*cells, strict=True))
        self._rows = {row["site"]: row for row in rows}
        self._metered_kw: dict[str, Floats] = {}

    @property
    def charging(self) -> list[str]:
        """The sites at which the replay moved any energy."""
        return [site for site, row in self._rows.items() if row["peak_kw"]]

    def take_meters(self, session: Session, fleet_kwh: Floats | None) -> None:
        """A site has its own meter's load, or what the fleet's leaves if no other lacks a meter."""
        meters, limits_kw = read_meter(session, self._day.edges), read_site_limits(session)
        known = {*self._rows, *limits_kw, *used_sites(session, list(meters))} - {WHOLE_FLEET}
        own = {site: 4 * kwh for site, kwh in meters.items() if site in known}
        own = {site: kw for site, kw in own.items() if np.isfinite(kw).all()}
        lacking = {*(self.charging or self._rows)} - own.keys()
        if fleet_kwh is not None and len(lacking) == 1:
            own[lacking.pop()] = 4 * fleet_kwh - sum(own.values())
        for site in own.keys() - self._rows.keys():
            self._rows[site] = self._without_cars(site, limits_kw.get(site, inf))
        self._metered_kw = own

    def adding_up_to(self, record: DayRecord) -> DayRecord:
        """On a metered day each site pays for its metered energy. They share the rest by energy."""
        rows = self._rows.values()
        columns: dict[str, Any] = {name: [row[name] for row in rows] for name in self._columns}
        replay_kw = unpack(columns["load_kw"], self._day.periods)
        load_kw, metered = replay_kw.copy(), list[bytes | None]([None] * len(rows))
        for row, site in enumerate(self._rows):
            if site in self._metered_kw:
                load_kw[row] = kw = self._metered_kw[site]
                columns["energy_kwh"][row] = float(kw.sum() / 4)
                columns["peak_kw"][row] = float(np.abs(kw).max())
                (metered[row],) = pack(kw[None])
        cost_eur = np.array(columns["cost_eur"], dtype=float)
        if record.fields.get("basis") == Basis.METERED:
            prices = record.periods["eur_per_mwh"]
            cost_eur = load_kw @ prices.repeat(load_kw.shape[1] // len(prices)) / 4000
            cost_eur += record.fields["wear_eur"] * _shares(-replay_kw.clip(max=0).sum(axis=1))
            cost_eur += record.fields["left_behind_eur"] * _shares(columns["left_behind_kwh"])
        cost_eur += (record.fields["cost_eur"] - cost_eur.sum()) * _shares(abs(load_kw).sum(axis=1))
        return replace(record, sites=columns | {"cost_eur": cost_eur, "metered_load_kw": metered})

    def _without_cars(self, site: str, limit_kw: float) -> dict[str, Any]:
        (nothing,) = pack(np.zeros((1, self._day.periods)))
        row = {name: nothing if name.endswith("load_kw") else None for name in self._columns}
        figures = dict.fromkeys(("energy_kwh", "peak_kw", "cost_eur", "left_behind_kwh"), 0.0)
        return row | figures | {"site": site, "limit_kw": limit_kw if isfinite(limit_kw) else None}


def _shares(claims: Floats) -> Floats:
    return claim_shares(np.array(claims, dtype=float)[:, None])[:, 0]
