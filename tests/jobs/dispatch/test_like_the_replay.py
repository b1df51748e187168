"""The live path draws what the settlement replays. `tests.benchmarks.live_week` runs a week."""

import numpy as np
import pytest

from aggregator.calendar import ONE_DAY
from db.tables.settlements import Settlement
from jobs import api
from jobs.settlement.settle import settle
from tests.support.installations import installation_on
from tests.support.live_and_replayed import live_and_replayed
from tests.support.operations import (
    QUICK,
    TODAY,
    TOMORROW,
    YESTERDAY,
    at,
    place_bid,
    rows,
    spare_children,
    stock,
)


def test_with_sites_default_chargers_and_v2g_cars_draw_as_replayed(database, monkeypatch):
    spare_children(monkeypatch)
    given = {"site_kw": 12, "v2g_share": 0.5, "until": at("07:00", TOMORROW)}
    live_kwh, replayed_kwh = live_and_replayed(database, 8, [TODAY, TOMORROW], **given)
    assert replayed_kwh[:, 48:].sum() > 0.3 * replayed_kwh.sum(), "nothing waited for the night"
    assert replayed_kwh.min() < -0.5 and replayed_kwh[::2].sum(axis=0).max() == pytest.approx(3)
    assert np.abs(live_kwh - replayed_kwh).max() < 0.01


@pytest.mark.parametrize(("form", "sells"), [("limits", True), ("ocpp1.6", False)])
def test_what_the_channel_cannot_discharge_is_neither_bid_nor_replayed(database, form, sells):
    here = installation_on(database, **QUICK, chargers={"format": form}, solver={"workers": 1})
    stock(here, v2g_share=1)
    api.backfill(here, at("12:00"), YESTERDAY, YESTERDAY, ["pooled", "hf"])
    assert [each.sold_kwh > 1 for each in rows(here, Settlement)] == [sells] * 2
    assert (api.table(here, "loads", method="pooled").power_kw.min() < 0) == sells


def test_a_day_with_no_position_is_replayed_as_it_is_steered_at_once(database):
    here = stock(installation_on(database, **QUICK))
    place_bid(here, YESTERDAY - ONE_DAY)
    place_bid(here, TODAY)
    settle(here, at("12:00"))
    (settled,) = rows(here, Settlement, Settlement.position_source == "none")
    assert settled.short_kwh > 10
    loads = api.table(here, "loads", YESTERDAY, YESTERDAY)
    assert (
        loads.power_kw[loads.start_utc.dt.hour.between(15, 20)].sum() / 4 > 0.4 * settled.need_kwh
    )
