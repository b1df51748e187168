"""Each site's load by quarter-hour, and the load balancer's figures.

A stored replay gets its sites' loads from its vehicles', wherever those add up to the energy that
was stored for each site. Pruned and metered days get none, nor those on which a car had roamed.
"""

import zlib
from collections import defaultdict
from typing import Any

import numpy as np
import sqlalchemy as sa
from alembic import op

revision = "0018"
down_revision = "0017"

_REPLAYS = """
    SELECT id, cost_eur, left_behind_kwh, bought_kwh - sold_kwh + short_kwh - surplus_kwh AS net_kwh
    FROM settlements WHERE is_current AND basis = 'replay'"""
_HOMES = """
    SELECT vehicle_id, max(site), 0 AS rank FROM sessions WHERE site IS NOT NULL GROUP BY vehicle_id
    UNION ALL SELECT vehicle_id, site, 1 FROM vehicles WHERE site IS NOT NULL ORDER BY rank"""
_SITES = "SELECT site, energy_kwh FROM settlement_sites WHERE settlement_id = :id"
_LOADS = """
    SELECT vehicle_id, quarter_load_kw FROM settlement_vehicles
    WHERE settlement_id = :id AND quarter_load_kw IS NOT NULL"""
_ADD = """
    INSERT INTO settlement_sites (settlement_id, site, energy_kwh, peak_kw, cost_eur,
    left_behind_kwh) VALUES (:id, '', :net_kwh, :peak_kw, :cost_eur, :left_behind_kwh)"""
_FILL = "UPDATE settlement_sites SET load_kw = :load WHERE settlement_id = :id AND site = :site"


def upgrade() -> None:
    for name in ("load_kw", "metered_load_kw", "uncontrolled_load_kw", "balancer_load_kw"):
        op.add_column("settlement_sites", sa.Column(name, sa.LargeBinary()))
    op.add_column("settlement_sites", sa.Column("balancer_limit_kw", sa.Float()))
    for name in ("cost_eur", "bought_kwh", "short_kwh", "surplus_kwh", "left_behind_kwh"):
        op.add_column("settlements", sa.Column(f"balancer_{name}", sa.Float()))
    connection = op.get_bind()
    homes = {vehicle: site for vehicle, site, _ in connection.execute(sa.text(_HOMES))}
    for settlement in connection.execute(sa.text(_REPLAYS)).mappings().all():
        _rebuild(connection, dict(settlement), homes)


def _rebuild(connection: sa.Connection, settlement: dict[str, Any], homes: dict[str, str]) -> None:
    listed = {row.site: row.energy_kwh for row in connection.execute(sa.text(_SITES), settlement)}
    stored_kwh = listed or {"": settlement["net_kwh"]}
    load_kw: dict[str, Any] = defaultdict(float)
    for vehicle, packed in connection.execute(sa.text(_LOADS), settlement):
        site = homes.get(vehicle, "") if len(stored_kwh) > 1 else next(iter(stored_kwh))
        load_kw[site] += np.frombuffer(zlib.decompress(packed), "<f4").astype(float)
    if not all(
        site in load_kw and np.isclose(load_kw[site].sum() / 4, kwh, rtol=1e-6, atol=1e-3)
        for site, kwh in stored_kwh.items()
    ):
        return
    if not listed:
        connection.execute(sa.text(_ADD), settlement | {"peak_kw": float(abs(load_kw[""]).max())})
    loads = {site: zlib.compress(load_kw[site].astype("<f4").tobytes()) for site in stored_kwh}
    rows = [{"id": settlement["id"], "site": site, "load": load} for site, load in loads.items()]
    connection.execute(sa.text(_FILL), rows)
