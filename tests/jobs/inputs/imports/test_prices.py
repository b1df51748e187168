"""Prices from tables and from ENTSO-E's documents."""

from datetime import UTC, date, datetime, timedelta

import pytest

from aggregator.errors import InputError
from tests.support import entsoe
from tests.support.entsoe import balancing, day_series, period, publication, time_series
from tests.support.inputs import Desk

START = datetime(2024, 3, 4, 23, tzinfo=UTC)
DAY = date(2024, 3, 5)
DE_LU = "10Y1001A1001A82H"
OLD = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|NL"\n'
NEW = '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"\n'


def values(desk):
    return [row[2] for row in desk.prices()]


def test_a03_repeats_a_price_up_to_the_periods_end_and_no_further(desk):
    later = period(START + timedelta(hours=6), 15, [7, None])
    desk.load("prices", publication(time_series(period(START, 60, [5, None, -1], length=4), later)))
    assert desk.prices() == [
        ("2024-03-04 23:00", 60, 5),
        ("2024-03-05 00:00", 60, 5),
        ("2024-03-05 01:00", 60, -1),
        ("2024-03-05 02:00", 60, -1),
        ("2024-03-05 05:00", 15, 7),
        ("2024-03-05 05:15", 15, 7),
    ]


def test_a01_leaves_a_missing_position_missing(desk):
    desk.load("prices", publication(time_series(period(START, 60, [5, None, 6]), curve="A01")))
    assert values(desk) == [5, 6]


@pytest.mark.parametrize("sequences", [(2, 1), (None, None)])
def test_germany_takes_the_coupled_auction(database, tmp_path, sequences):
    desk = Desk(database, tmp_path, zone="DE_LU")
    exaa = time_series(period(START, 15, [9] * 4), eic=DE_LU, sequence=sequences[0])
    coupled = time_series(period(START, 60, [5]), eic=DE_LU, sequence=sequences[1])
    desk.load("prices", publication(exaa, coupled))
    assert values(desk) == [5]
    with pytest.raises(InputError, match="EXAA"):
        desk.load("prices", publication(day_series(DAY, eic=DE_LU, sequence=2)))


def test_equal_curves_merge_and_unequal_ones_lose_their_whole_day(desk):
    other = date(2024, 3, 6)
    wrong = day_series(other, lambda at: entsoe.price_at(at) + (at.hour == 3))
    document = publication(day_series(DAY), day_series(DAY, sequence=2), day_series(other), wrong)
    assert desk.load("prices", document).added == 24
    assert desk.prices()[-1][0] == "2024-03-05 22:00"


REFUSED = [
    (publication(day_series(DAY, eic=DE_LU)), "zone DE_LU"),
    (publication(day_series(DAY, currency="PLN")), "PLN"),
    (publication(day_series(DAY, contract="A07")), "intraday"),
    (publication(day_series(DAY, lambda _: 0)), "not yet auctioned"),
    (publication(day_series(DAY), day_series(DAY, lambda _: 1)), "different prices"),
    (publication(time_series(period(START, 60, [1, 2], length=1))), "outside its Period"),
    (publication(time_series(period(START, 60, ["NaN"]))), "must be numbers"),
    (publication(time_series(period(START, 5, [1]))), "resolution"),
    (publication(time_series(period(START, 60, [1], length=100_000))), "over a year"),
    (publication(), "no points"),
    (entsoe.acknowledgement("No matching data found"), "acknowledgement.*No matching data"),
    (balancing(period(START, 15, [1], category="A04"), area=DE_LU), "entsoe.control_area"),
    (OLD.replace("NL", "FI") + '"04.03.2024 00:00 - 04.03.2024 01:00","1","EUR"', "zone"),
    (NEW + '"04/03/2024 00:00:00 - 04/03/2024 01:00:00","BZN|FI","","1",""', "zone"),
    (OLD + '"04.03.2024 00:00 - 04.03.2024 01:00","1","PLN"', "PLN"),
    (OLD + '"04.03.2024 00:00 - 04.03.2024 01:00","-",""', "no price is given"),
    ("time,Price (NOK/MWh)\n2024-03-04T00:00Z,1", "NOK"),
    ("time,price_dkk_per_mwh\n2024-03-04T00:00Z,1", "DKK"),
    ("time,price\n" + "".join(f"2024-03-04T{h:02}:00Z,0.08\n" for h in range(24)), "--price-unit"),
    ("MARGINALPDBC;\n2024;03;04;1;5;6;\n*\n", "ES and PT"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[row[1] for row in REFUSED])
def test_what_is_not_this_zones_day_ahead_price_stores_nothing_and_says_why(desk, content, cause):
    with pytest.raises(InputError, match=cause):
        desk.load("prices", content)
    assert desk.prices() == desk.imbalance() == []


def test_imbalance_prices_from_a_zip_and_from_a_table(any_desk):
    long, short = (
        period(START, 15, [1, None], category="A04"),
        period(START, 15, [3, 4], category="A05"),
    )
    single = period(START + timedelta(minutes=30), 15, [6], category="")
    any_desk.load("prices", entsoe.zipped(balancing(short, long, single)))
    table = "timestamp_utc,long_eur_per_mwh,short_eur_per_mwh\n2024-03-04T23:45:00Z,-7,8\n"
    any_desk.load("prices", table)
    assert [row[1:] for row in any_desk.imbalance()] == [(1, 3), (1, 4), (6, 6), (-7, 8)]
    assert any_desk.prices() == []


@pytest.mark.parametrize("order", [1, -1])
def test_the_old_web_export_has_the_repeated_hour_twice(desk, order):
    hours = [(1, 1), (2, 2), (2, 3), (3, 4)][::order]
    rows = [
        f'"27.10.2024 0{h}:00 - 27.10.2024 0{h + 1}:00","{price}","EUR"\n' for h, price in hours
    ]
    desk.load("prices", OLD + "".join(rows), timezone="Asia/Tokyo")
    assert desk.prices()[0] == ("2024-10-26 23:00", 60, 1)
    assert values(desk) == [1, 2, 3, 4]


def test_the_new_web_export_is_day_first_and_names_its_sequence(database, tmp_path):
    desk = Desk(database, tmp_path, zone="DE_LU")
    row = '"01/11/2025 00:{0}:00 - 01/11/2025 00:{1}:00","BZN|DE-LU","Sequence {2}","{3}","99"\n'
    rows = [("00", 15, 2, 9), ("00", 15, 1, 5), (15, 30, 2, 9), (15, 30, 1, 6)]
    desk.load("prices", NEW + "".join(row.format(*cells) for cells in rows))
    assert desk.prices() == [("2025-10-31 23:00", 15, 5), ("2025-10-31 23:15", 15, 6)]


@pytest.mark.parametrize(("zone", "price"), [("PT", 5.125), ("ES", 6)])
def test_omie_counts_periods_through_the_cet_day(database, tmp_path, zone, price):
    desk = Desk(database, tmp_path, zone=zone)
    text = "MARGINALPDBC;\n2024;10;27;25;5.125;6;\n2024;10;28;25;5;6;\n2025;10;26;100;5.125;6;\n"
    with pytest.raises(InputError, match="cut short"):
        desk.load("prices", text)
    assert desk.load("prices", text + "*\n").rejected == 1
    assert desk.prices() == [("2024-10-27 22:00", 60, price), ("2025-10-26 22:45", 15, price)]


def test_each_days_resolution_is_inferred_and_gaps_stay_gaps(desk):
    times = ["09-30T17:00", "09-30T20:00", "09-30T21:00", "09-30T22:00", "09-30T22:15"]
    times += ["09-30T22:30", "09-30T23:00"]
    desk.load("prices", "timestamp_utc,eur_per_mwh\n" + "".join(f"2025-{t}Z,5\n" for t in times))
    assert [row[1] for row in desk.prices()] == [60, 60, 60, 15, 15, 15, 15]


@pytest.mark.parametrize(("title", "cell"), [("Price (€/kWh)", "0.085"), ("Preis ct/kWh", "8.5")])
def test_other_price_units_are_converted(desk, title, cell):
    desk.load("prices", f"Date,Time,{title}\n2024-03-04,01:00,{cell}\n")
    assert desk.prices() == [("2024-03-04 00:00", 60, 85)]


def test_faulty_prices_are_kept_with_their_reasons(desk):
    rows = [
        "00:00Z,60,5",
        "01:00Z,60,1e9",
        "02:10Z,60,5",
        "03:00Z,45,5",
        "04:00Z,60,5",
        "04:00Z,60,6",
    ]
    desk.load(
        "prices", "start_utc,minutes,eur_per_mwh\n" + "".join(f"2024-03-04T{r}\n" for r in rows)
    )
    assert values(desk) == [5]
    causes = ["beyond", "multiple", "15, 30 or 60", "different", "different"]
    assert all(cause in desk.rejects()[line] for line, cause in enumerate(causes, 3))


def day_of(prices, day=DAY, head="eur_per_mwh"):
    rows = (f"{day}T{hour:02}:00+01:00,{price}\n" for hour, price in enumerate(prices))
    return f"start,{head}\n" + "".join(rows)


@pytest.mark.parametrize(
    ("stored", "arriving", "cause"),
    [
        (80, 8, "another unit"),
        (8, 0.8, "another unit"),
        (80, 597, "unit"),
        (80, 130, "another zone"),
    ],
)
def test_prices_far_from_the_stored_ones_need_replace(desk, stored, arriving, cause):
    desk.load("prices", day_of([stored] * 24))
    with pytest.raises(InputError, match=f"for {DAY} are far.*{cause}.*--replace"):
        desk.load("prices", day_of([arriving] * 24))
    assert set(values(desk)) == {stored}
    assert desk.load("prices", day_of([arriving] * 24), replace=True).updated == 24


def test_a_correction_is_stored_with_a_note_and_a_repeat_without(desk):
    desk.load("prices", day_of([80] * 24))
    corrected = day_of([200] + [80] * 23)
    assert desk.load("prices", corrected).notes == [
        "It changes stored prices of 1 day, by 120.00 EUR/MWh on average."
    ]
    assert (values(desk)[0], desk.load("prices", corrected).notes) == (200, [])


def test_a_new_day_that_looks_like_another_unit_gets_a_note(desk):
    desk.load("prices", day_of([80] * 24))
    (note,) = desk.load("prices", day_of([8] * 24, DAY + timedelta(1), "price")).notes
    assert "--price-unit" in note


@pytest.mark.parametrize(
    ("night", "warns"), [([70, 0, 65, 60], True), ([70, 68, 0, 60], True), ([1, 0, 0, 2], False)]
)
def test_zeros_in_the_repeated_hour_are_stored_with_a_warning(desk, night, warns):
    midnight = datetime(2024, 10, 26, 22, tzinfo=UTC)
    result = desk.load("prices", publication(time_series(period(midnight, 60, [70, *night, 0]))))
    assert result.added == 6
    assert ["repeated hour of 2024-10-27" in note for note in result.notes] == [True] * warns


@pytest.mark.parametrize("order", [1, -1])
def test_of_a_provisional_and_a_final_document_the_final_one_stays(any_desk, order):
    documents = [
        balancing(period(START, 15, prices, category=""), status=status)
        for status, prices in (("A01", [900, 7]), ("A02", [5]))
    ]
    for document in documents[::order]:
        any_desk.load("prices", document)
    assert [row[1] for row in any_desk.imbalance()] == [5, 7]


def test_early_prices_are_the_second_sequence_and_warn_if_they_are_the_coupled_ones(desk):
    coupled = day_series(DAY, lambda _: 5, eic=DE_LU, sequence=1)
    with pytest.raises(InputError, match="coupled auction"):
        desk.load("early-prices", publication(coupled))
    result = desk.load("early-prices", publication(coupled, day_series(DAY, eic=DE_LU, sequence=2)))
    assert (result.added, result.skipped, desk.prices()) == (24, 24, [])
    for kind in ("prices", "early-prices"):
        result = desk.load(kind, day_of([80] * 24, DAY + timedelta(1)))
    assert "would know the future" in result.notes[0]
