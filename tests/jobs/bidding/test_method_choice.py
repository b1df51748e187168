"""The one rule by which `auto` changes methods and the reports advise it."""

from datetime import date, timedelta
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.methods.selection import Score, choose_method, costs_without_spikes
from db.access.packing import pack
from db.books.settlements import settlement_of
from db.tables.settlements import SettlementSite
from jobs.bidding.method_choice import Switch, better_method, live_method
from tests.support.installations import installation_on
from tests.support.reported import add_bid, add_settlement

FIRST = date(2026, 2, 1)
NEXT = FIRST + timedelta(10)


def judged(database, live, shadow):
    """What `auto` bids with and what a report advises, after days with these settlements."""
    here = installation_on(database, method="auto")
    for method, kind, days in (("hf", "live", live), ("pooled", "shadow", shadow)):
        for number, day in enumerate(days):
            bid = add_bid(here, FIRST + timedelta(number), {}, method=method, kind=kind)
            figures = day if isinstance(day, dict) else {"cost_eur": day}
            add_settlement(here, bid, need_kwh=1000, **figures)
    with database.reading() as session:
        chosen = live_method(session, here.settings, NEXT, None)
        return chosen, better_method(session, here.settings, FIRST, NEXT)


@pytest.mark.parametrize(
    ("live", "shadow", "expected"),
    [
        ([100] * 8, [90] * 8, ("pooled", Switch("pooled", 80, 8))),
        ([100] * 6, [90] * 6, ("hf", None)),
        ([100] * 8, [98] * 8, ("hf", None)),
        # A spike neither wins, nor loses, nor drowns the other days in the margin.
        ([100] * 7 + [3000], [101] * 7 + [100], ("hf", None)),
        ([100] * 8, [90] * 7 + [3000], ("pooled", None)),
        ([100] * 7 + [9000], [90] * 7 + [9000], ("pooled", Switch("pooled", 70, 8))),
        # Only replays at the auction's prices count.
        (
            [{"cost_eur": 150, "replay_cost_eur": 90, "basis": "metered"}] * 8,
            [100] * 8,
            ("hf", None),
        ),
        ([{"cost_eur": 150, "trading_eur": 60}] * 8, [100] * 8, ("hf", None)),
        ([{"cost_eur": 150, "position_source": "none"}] * 8, [100] * 8, ("hf", None)),
        ([100] * 8, [{"cost_eur": 50, "basis": "hindsight"}] * 8, ("hf", None)),
        # Imbalance is in the cost already, but drivers come first.
        ([100] * 8, [{"cost_eur": 50, "short_kwh": 300}] * 8, ("pooled", Switch("pooled", 400, 8))),
        ([100] * 8, [{"cost_eur": 50, "left_behind_kwh": 11}] * 8, ("hf", None)),
    ],
)
def test_auto_and_the_advice_follow_one_rule(database, live, shadow, expected):
    assert judged(database, live, shadow) == expected


def test_the_method_that_is_configured_is_never_advised(database):
    judged(database, [100] * 8, [90] * 8)
    settings = installation_on(database, method="pooled").settings
    with database.reading() as session:
        assert better_method(session, settings, FIRST, NEXT) is None


def test_what_every_method_leaves_behind_rules_none_out():
    scores = {"hf": Score(100, 0, 1000, 80), "pooled": Score(90, 0, 1000, 85)}
    assert choose_method(scores, "hf", 1, 0.03, 0.01) == "pooled"


@given(st.lists(st.integers(-50, 500), min_size=7, max_size=40), st.integers(-(10**6), 10**6))
def test_no_single_day_overturns_a_lead_on_all_others(costs, spike):
    usual = costs_without_spikes({"a": [*costs, spike], "b": [*(c + 1 for c in costs), 0]})
    assert usual["b"] - usual["a"] == pytest.approx(len(costs) + 1)


@pytest.mark.parametrize(
    ("rivals_peak_kw", "expected"),
    [
        # Eight days bear 8/28 of February's peak: 100 kW more cost them 114 EUR, and save 80.
        (200, ("hf", None)),
        # 30 kW more pay over a month, but have not paid on these days.
        (130, ("pooled", None)),
        (50, ("pooled", Switch("pooled", 80 + 200, 8))),
    ],
)
def test_they_judge_by_the_whole_bill_less_what_no_method_changes(
    database, rivals_peak_kw, expected
):
    tariff = {"fixed_eur_per_month": 100_000, "peaks": {"eur_per_kw": 4}}
    here = installation_on(database, method="auto", tariffs=[tariff])
    ways = ("hf", "live", 100, 100), ("pooled", "shadow", 90, rivals_peak_kw)
    for (method, kind, cost_eur, peak_kw), number in product(ways, range(8)):
        bid = add_bid(here, FIRST + timedelta(number), {}, method=method, kind=kind)
        add_settlement(here, bid, need_kwh=1000, cost_eur=cost_eur)
        (load_kw,) = pack(peak_kw * np.eye(1, 96))
        figures = dict.fromkeys(("energy_kwh", "peak_kw", "cost_eur", "left_behind_kwh"), 0)
        with database.writing() as session:
            own = settlement_of(session, bid).id
            session.add(SettlementSite(settlement_id=own, site="", load_kw=load_kw, **figures))
    with database.reading() as session:
        chosen = live_method(session, here.settings, NEXT, None)
        assert (chosen, better_method(session, here.settings, FIRST, NEXT)) == expected
