"""Early prices between the 10:30 bid and the gate."""

import pytest

from aggregator.calendar import market_moment
from db.market.bids import bid_periods
from db.operations.runs import record_run
from db.tables.bids import Bid
from db.tables.operations import RunOutcome
from tests.support.entsoe import DE_LU as EXAA_ZONE
from tests.support.entsoe import EntsoeServer, day_series, publication
from tests.support.lanes import alerts, daemon, go
from tests.support.operations import TOMORROW, at, rows

MIDNIGHT = market_moment(TOMORROW)


def cheap_first_hour(moment):
    return 1 if (moment - MIDNIGHT).total_seconds() < 3600 else 300


@pytest.mark.parametrize(
    ("arrival", "models"), [("11:15", ["learned", "learned_early"]), ("12:00", ["learned"])]
)
def test_the_bid_is_revised_once_if_they_come_before_the_gate(database, arrival, models):
    answer = publication(day_series(TOMORROW, cheap_first_hour, eic=EXAA_ZONE, sequence=2))
    with EntsoeServer() as server:
        lanes = daemon(database, at("10:14"), entsoe=server.settings, forecast={})
        with database.writing() as session:  # The morning's fetch is over.
            record_run(session, lanes.prices.job, None, at("10:00"), 0, RunOutcome.DONE)
        go(lanes, at("10:14"), "fetch")
        assert server.requests == []
        for clock in ("10:30", "11:15", "11:30", "12:00"):
            if clock == arrival:
                server.failure = (200, answer)
            go(lanes, at(clock), "fetch", "trade", "shadow")
    bids = rows(lanes.installation, Bid)
    assert [bid.forecast_model for bid in bids] == models
    with database.reading() as session:
        first_hour_kw = [bid_periods(session, bid)[0].power_kw for bid in bids]
    assert first_hour_kw == sorted(set(first_hour_kw))
    assert (lanes.has_failed, alerts(lanes)) == (False, [])
