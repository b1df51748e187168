"""The replay from database to database: days in a chain, sites, and the exported loads."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from sqlalchemy import update

from aggregator.calendar import days_between
from aggregator.market.prices import PriceSeries
from db.fleet.log import store_log
from db.market.prices import store_prices
from db.tables.fleet import ChargingSession
from db.upkeep.schema import open_database
from jobs import api
from jobs.settlement.predictions import predicted_stays
from tests.support import fleets
from tests.support.installations import installation_on
from tests.support.replays import at, with_sites
from tests.support.trading import DAY, EVE, LATER, execute, stocked

LAST = DAY + timedelta(1)
STATED = {"dispatch": {"assume": "departure_and_need"}, "solver": {"workers": 1}}
AFTERWARDS = fleets.calendar_of().delivery(fleets.DAY + timedelta(9)).end


def test_a_range_replayed_at_once_equals_its_days_replayed_in_any_order(database, tmp_path):
    other = open_database(f"sqlite:///{tmp_path}/other/other.db", create=True)
    whole, piecemeal = (stocked(each, vehicles=5) for each in (database, other))
    api.backfill(whole, LATER, EVE, LAST, ["pooled"])
    for day in (DAY, LAST, EVE):
        api.backfill(piecemeal, LATER, day, day, ["pooled"])
    loads = api.table(whole, "loads")
    assert loads.day.nunique() == 3
    pd.testing.assert_frame_equal(loads, api.table(piecemeal, "loads"))
    costs = [api.table(each, "settlements").cost_eur.tolist() for each in (whole, piecemeal)]
    assert costs[0] == costs[1]
    other.close()


def installed(database, log, cheap_hours, **settings):
    """Energy costs 100 EUR/MWh, but 10 in those hours of each day."""
    here = installation_on(database, period_minutes=60, **STATED | settings)
    start = int(fleets.seconds(at(-40, 0))) + 3600 * np.arange(24 * 44)
    prices = np.where(np.isin(np.arange(len(start)) % 24, cheap_hours), 10.0, 100.0)
    with database.writing() as session:
        store_log(session, log)
        store_prices(session, PriceSeries(start, np.full(len(start), 60), prices), AFTERWARDS)
    return here


def nights(vehicles):
    return fleets.nightly(range(vehicles), fleets.DAY - timedelta(30), fleets.DAY + timedelta(3))


def test_a_corrected_session_replays_the_later_day_that_it_affects(database):
    """Two cars share one charger's power, and only 23:00 is cheap."""
    first, last = fleets.DAY, fleets.DAY + timedelta(1)
    history = [row for row in nights(1) if not row[1].startswith(str(first))]
    stays = [(0, at(0, 22), at(1, 7), 10), (1, at(0, 22), at(0, 23.75), 1)]
    here = installed(database, fleets.log_of([*history, *stays]), [23], feeder_kw=10)
    api.backfill(here, AFTERWARDS, first, last, ["df"])

    def morning_kwh():
        loads = api.table(here, "loads", last, last)
        return loads.power_kw[loads.start_utc.dt.hour.isin([23, *range(7)])].sum() / 4

    assert morning_kwh() < 1.01
    execute(
        here,
        update(ChargingSession).where(ChargingSession.vehicle_id == "car01").values(energy_kwh=17),
    )
    settled = api.settle(here, AFTERWARDS, first).settled
    assert [bid.day for bid, _ in settled] == [first, last]
    # The evening had room for 20 of 27, but half a kWh of it was under the least current.
    assert morning_kwh() == pytest.approx(7.5)
    assert not api.settle(here, AFTERWARDS).settled


@pytest.mark.parametrize("method", ["hf", "df", "sf", "pooled"])
def test_no_method_bids_and_no_replay_draws_more_than_a_site_can_take(database, method):
    log = with_sites(fleets.log_of(nights(3)), [0, 0, 1], [8, np.inf])
    here, days = installed(database, log, [2]), (fleets.DAY, fleets.DAY + timedelta(1))
    api.backfill(here, AFTERWARDS, *days, [method])
    bids, loads = api.table(here, "bids"), api.table(here, "loads")
    assert bids.power_kw.max() <= 18 + 1e-6
    assert bids.power_kw.sum() == pytest.approx(60, rel=0.1)
    at_site = loads[loads.vehicle_id != "car02"].groupby("start_utc").power_kw.sum()
    assert at_site.max() == pytest.approx(8)
    sites, settled = api.table(here, "site-days"), api.table(here, "settlements")
    assert sites.cost_eur.sum() == pytest.approx(settled.cost_eur.sum(), abs=1e-4)
    assert sites.energy_kwh.sum() == pytest.approx(loads.power_kw.sum() / 4, abs=1e-3)
    assert not settled.left_behind_kwh.any()


def test_the_exported_loads_and_bids_give_the_settled_cost(database):
    here = stocked(database, vehicles=6, v2g_share=0, habit="sparse")
    api.backfill(here, LATER, EVE, LAST, ["pooled"])
    price = api.table(here, "prices").set_index("start_utc").eur_per_mwh / 1000
    loads, bids = api.table(here, "loads"), api.table(here, "bids").set_index("start_utc")
    load_kwh = loads.groupby(loads.start_utc.dt.floor("h")).power_kw.sum() / 4
    hours = bids.assign(price=price, load=load_kwh).fillna(0)
    for day, settled in zip(
        days_between(EVE, LAST), api.table(here, "settlements").itertuples(), strict=True
    ):
        own = hours[hours.day == str(day)]
        cost_eur = own.price @ own.load + 0.03 * (own.load - own.power_kw).abs().sum()
        cost_eur += settled.left_behind_kwh * (own.price.mean() + 0.03)
        assert (settled.basis, settled.cost_eur) == ("replay", pytest.approx(cost_eur, abs=1e-4))
        assert settled.perfect_cost_eur <= settled.cost_eur


def test_with_steering_off_the_cost_is_the_unsteered_one(database):
    here = installed(database, fleets.log_of(nights(2)), [2], dispatch={"steering": False})
    api.backfill(here, AFTERWARDS, fleets.DAY, fleets.DAY, ["pooled"])
    (day,) = api.table(here, "settlements").itertuples()
    assert (day.cost_eur, day.unsteered_cost_eur) == pytest.approx((2, 2), abs=0.03)


def test_a_stay_is_predicted_from_the_drivers_earlier_ones(database):
    log = fleets.log_of([*nights(1), (1, at(0, 9), at(0, 12), 5)])
    here = installed(database, log, [], dispatch={})
    with database.reading() as session:
        (_, known), (unknown,) = (
            predicted_stays(session, here.settings, fleets.DAY, each) for each in log.fleet.ids
        )
    assert (known.source, unknown.source, unknown.median) == ("learned", "unknown", None)
    assert known.early <= known.median <= known.late
    assert abs(known.median - known.plug_out) < timedelta(hours=1)
