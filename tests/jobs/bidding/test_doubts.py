"""A bid is doubted, held, approved and limited before it leaves."""

import json
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from db.access.records import DayRecord
from db.tables.bids import Bid, BidVehicle
from db.tables.operations import Alert, Handover, Run
from jobs.bidding.bid import bid
from jobs.bidding.handover import hand_over
from jobs.bidding.hold import Waivers, approve
from jobs.bidding.limits import within_limits
from jobs.daemon.lanes import Lanes
from jobs.settings import Settings
from tests.support.lanes import alerts, daemon, go, problems
from tests.support.operations import (
    TODAY,
    TOMORROW,
    YESTERDAY,
    at,
    install,
    rows,
    run_at,
    spare_children,
    stock,
)
from tests.support.smtp import MailServer
from tests.support.trading import position_of
from tests.support.typos import (
    TYPOS,
    chargers_at_a_tenth,
    chargers_tenfold,
    feeder_in_megawatts,
)
from tests.support.webhook import Webhook

FLEET = {"vehicles": 12, "log_until": TOMORROW + timedelta(2)}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    spare_children(monkeypatch)


def after_a_sound_day(database, **settings):
    lanes = daemon(database, at("10:30", YESTERDAY), FLEET, **settings)
    go(lanes, at("10:30", YESTERDAY), "fetch", "trade")
    return lanes


def with_typo(lanes, typo):
    return Lanes(typo(lanes.installation, TODAY), lanes.clock)


def sent(hook):
    return [[period["power_kw"] for period in body["periods"]] for _, body in hook.requests]


@pytest.mark.parametrize("typo", TYPOS)
def test_a_typo_is_alerted_at_once_with_its_cause(database, typo):
    lanes = with_typo(after_a_sound_day(database), typo)
    go(lanes, at("10:30"), "fetch", "trade", "watch")
    (alert,) = rows(lanes.installation, Alert, Alert.kind == "bid_doubted")
    assert TYPOS[typo] in alert.text.split("Likely cause")[1]
    assert problems(lanes, at("10:31"))["bid_doubted"]
    # Neither a second try nor the next day makes it usual.
    assert bid(lanes.installation, at("10:40")).is_doubted
    assert bid(lanes.installation, at("10:30", TOMORROW)).is_doubted


def test_chargers_too_weak_for_the_log_show_in_the_first_bid(database):
    lanes = daemon(database, at("10:30"), FLEET)
    # These cars drive so little that a tenth of their power would still do.
    here = with_typo(with_typo(lanes, chargers_at_a_tenth), chargers_at_a_tenth).installation
    doubt = bid(here, at("10:30")).doubt
    assert "many sessions took more" in doubt and "charge_kw is typically 0.07" in doubt


@pytest.mark.parametrize("typo", [typo for typo in TYPOS if typo is not chargers_at_a_tenth])
def test_a_typo_shows_even_in_the_first_bid_which_goes_out_for_want_of_another(database, typo):
    lanes = with_typo(daemon(database, at("10:30"), FLEET, guards={"hold": True}), typo)
    made = bid(lanes.installation, at("10:30"))
    assert TYPOS[typo] in made.doubt and made.is_current


def test_a_hold_sends_the_last_sound_position_until_the_bid_is_approved(any_database):
    with Webhook() as hook:
        settings = {"guards": {"hold": True}, "handover": {"webhook_url": hook.url}}
        lanes = with_typo(after_a_sound_day(any_database, **settings), feeder_in_megawatts)
        here = lanes.installation
        for clock in ("10:30", "10:45", "11:00"):
            go(lanes, at(clock), "fetch", "trade", "shadow", "watch")
        yesterdays, stand_in = sent(hook)
        assert stand_in == pytest.approx(yesterdays) and max(stand_in) > 0.5
        assert alerts(lanes) == ["bid_doubted"]
        approved = approve(here, at("11:10"), TOMORROW)
        go(lanes, at("11:10"), "fetch", "trade", "shadow")
    assert len(sent(hook)) == 3 and max(sent(hook)[-1]) == pytest.approx(0.5)
    assert len(rows(here, BidVehicle, BidVehicle.bid_id == approved.id)) == 12
    assert problems(lanes, at("11:11")) == {}
    assert bid(here, at("10:30", TOMORROW)).doubt is None


def test_a_held_revision_leaves_the_days_own_bid_standing_and_a_correction_ends_the_doubt(database):
    lanes = daemon(database, at("10:30"), FLEET, guards={"hold": True})
    go(lanes, at("10:30"), "fetch", "trade")
    go(with_typo(lanes, feeder_in_megawatts), at("10:40"), "shadow")
    assert [(b.is_current, b.is_doubted) for b in rows(lanes.installation, Bid)] == [
        (True, False),
        (False, True),
    ]
    assert len(rows(lanes.installation, Handover)) == 1
    go(lanes, at("10:50"), "shadow")
    assert problems(lanes, at("10:51")) == {}


def test_approval_after_the_gate_sends_nothing_but_accepts_the_change(database):
    lanes = with_typo(after_a_sound_day(database, guards={"hold": True}), chargers_tenfold)
    go(lanes, at("10:30"), "fetch", "trade")
    assert problems(lanes, at("12:30"))["bid_doubted"]
    assert not approve(lanes.installation, at("12:30"), TOMORROW).is_current
    assert "bid_doubted" not in problems(lanes, at("12:31"))
    assert bid(lanes.installation, at("10:30", TOMORROW)).doubt is None


def test_a_bid_is_cut_to_a_hard_limit_and_not_held_for_it(database):
    lanes = daemon(database, at("10:30"), FLEET, guards={"hold": True, "max_buy_kw": 2})
    here = lanes.installation
    cut = bid(here, at("10:30"))
    assert max(position_of(here, cut)) == 2 and "guards.max_buy_kw = 2" in cut.doubt
    assert cut.is_current and problems(lanes, at("10:31")) == {"bid_doubted": True}
    whole = bid(here, at("10:40"), waivers=Waivers(ignore_limits=True))
    assert max(position_of(here, whole)) > 2 and whole.doubt is None


@given(
    st.lists(st.integers(-9, 9), min_size=1, max_size=8),
    st.lists(st.none() | st.floats(0, 900), min_size=4, max_size=4),
    st.sampled_from([None, 100]),
)
def test_no_limit_is_ever_exceeded_and_lots_stay_whole(lots, limits, lot_kw):
    names = ("max_buy_kw", "max_sell_kw", "max_buy_kwh", "max_sell_kwh")
    settings = Settings(
        zone="NL", guards=dict(zip(names, limits, strict=True)), orders={"lot_kw": lot_kw}
    )
    before_kw = 100.0 * np.array(lots)
    record, cut = within_limits(DayRecord({"minutes": 15}, {"power_kw": before_kw}, {}), settings)
    after_kw = record.periods["power_kw"]
    figures = (
        after_kw.max(),
        -after_kw.min(),
        after_kw.clip(0).sum() / 4,
        -after_kw.clip(max=0).sum() / 4,
    )
    assert all(most is None or f <= most + 1e-5 for f, most in zip(figures, limits, strict=True))
    assert (after_kw * before_kw >= 0).all() and (abs(after_kw) <= abs(before_kw) + 1e-9).all()
    assert (cut is None) == np.array_equal(after_kw, before_kw)
    assert lot_kw is None or not (after_kw % lot_kw).any()


def test_a_bid_far_ahead_waits_until_the_day_before_unless_it_is_asked_for(database):
    here, far = daemon(database, at("10:30"), FLEET).installation, TODAY + timedelta(30)
    for day in (far, far + timedelta(1)):
        bid(here, at("10:30"), day)
    assert (
        hand_over(here, at("10:31")).files
        == hand_over(here, at("10:31", far - timedelta(2))).files
        == []
    )
    (asked,) = hand_over(here, at("10:32"), far + timedelta(1)).files
    (due,) = hand_over(here, at("00:01", far - timedelta(1))).files
    assert (due.name[:10], asked.name[:10]) == (str(far), str(far + timedelta(1)))


def test_the_commands_try_hold_mail_and_approve(tmp_path):
    typo = {"AGGREGATOR_FEEDER_KW": "0.5"}
    with (
        MailServer(tmp_path) as mail,
        install(tmp_path, guards={"hold": True}, mail=mail.settings) as here,
    ):
        bid(stock(here, **FLEET), at("10:30", YESTERDAY))
        tried = json.loads(
            run_at(tmp_path, at("10:00"), "bid", "--dry-run", "--json", environment=typo).stdout
        )
        assert (
            tried["held"] and "feeder_kw = 0.5" in tried["doubt"] and tried["bought_kwh"] <= 12.01
        )
        assert len(rows(here, Bid)) == len(rows(here, Run)) == 1
        assert mail.subjects == [] and not here.settings.handover.outbox.exists()
        assert "on hold" in run_at(tmp_path, at("10:10"), "bid", environment=typo).stdout
        assert mail.subjects == [f"[NL] Alert: The bid for {TOMORROW} is on hold"]
        assert "-r3-" in run_at(tmp_path, at("10:20"), "approve", environment=typo).stdout
