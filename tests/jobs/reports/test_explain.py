import re
from datetime import date, timedelta

import numpy as np
import pytest

from aggregator.errors import InputError
from db.upkeep.pruning import prune
from jobs.reports.explain import read_story, story_document, story_text, write_picture
from tests.support.installations import installation_on
from tests.support.reported import (
    AWKWARD_NAMES,
    add_bid,
    add_settlement,
    backfilled,
    exported,
    rows_of,
)

LONG_DAY = date(2024, 10, 27)


@pytest.mark.parametrize("name", AWKWARD_NAMES)
def test_the_history_shown_gives_the_parameters_that_were_stored(october, name):
    story = read_story(october, name, LONG_DAY)
    available = np.array([past.plugged for past in story.history]) >= 0.5
    assert {past.day.weekday() for past in story.history} == {LONG_DAY.weekday()}
    assert np.array_equal(available.all(axis=0), story.plan.sure)
    assert np.array_equal(available.any(axis=0), story.plan.possible)
    assert story.plan.available_periods == available.sum() // len(available)
    assert story.plan.driving_kwh == pytest.approx(np.mean([p.driving_kwh for p in story.history]))


def test_the_text_has_a_mark_for_each_half_hour_and_the_exported_cost(october):
    text = story_text(read_story(october, "plain", LONG_DAY, "pooled"), october.calendar.timezone)
    rows = rows_of(exported(october, "vehicle-deviations", LONG_DAY, LONG_DAY, method="pooled"))
    (row,) = (row for row in rows if row["vehicle_id"] == "plain")
    (expected,) = (line for line in text.splitlines() if line.startswith("Expected"))
    assert len(expected.split()[1]) == 50
    assert f"€{float(row['cost_eur']):.2f}" in text
    assert "K = " in text
    assert "ξ = " in text


@pytest.mark.parametrize("name", ["../../$\\up$", "電気自動車"])
def test_any_name_gives_a_picture_inside_the_folder(october, tmp_path, name):
    story = read_story(october, name, LONG_DAY)
    picture = write_picture(story, october.calendar.timezone, tmp_path)
    assert picture.parent == tmp_path
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_a_newcomer_is_explained_by_its_latest_days(any_database):
    first = date(2026, 3, 9)
    day = first + timedelta(5)
    installation = backfilled(any_database, first, day, "abcdefgh", weeks_before=0)
    story = read_story(installation, "a", day)
    assert story.history
    assert all(first <= past.day < day - timedelta(1) for past in story.history)
    assert story.plan.driving_kwh == pytest.approx(np.mean([p.driving_kwh for p in story.history]))


@pytest.mark.parametrize(
    ("name", "day", "remedy"),
    [("nobody", LONG_DAY, "export parameters"), ("plain", date(2024, 1, 1), "backfill")],
)
def test_an_unknown_vehicle_or_day_names_the_remedy(october, name, day, remedy):
    with pytest.raises(InputError, match=remedy):
        read_story(october, name, day)


def test_a_misspelt_method_is_not_taken_for_a_missing_bid(october):
    with pytest.raises(InputError, match="Did you mean pooled"):
        read_story(october, "plain", LONG_DAY, "poled")


def test_a_pruned_day_is_not_taken_for_an_unknown_vehicle(any_database):
    installation = installation_on(any_database)
    add_settlement(installation, add_bid(installation, LONG_DAY, {"a": 1}), ["a"])
    prune(any_database, LONG_DAY + timedelta(1))
    with pytest.raises(InputError, match="pruned"):
        read_story(installation, "a", LONG_DAY)


def test_each_session_is_told_with_its_predicted_and_true_departure_and_its_charging(october):
    timezone, told = october.calendar.timezone, 0
    sessions = rows_of(exported(october, "sessions"))
    loads = rows_of(exported(october, "loads", LONG_DAY, LONG_DAY, method="hf"))
    for name in ("plain", "<b>[red]", 'a,"b";', "電気自動車"):
        story = read_story(october, name, LONG_DAY)
        text = " ".join(story_text(story, timezone).split())
        logged = {row["plug_out"] for row in sessions if row["vehicle_id"] == name}
        assert {stay["plug_out"] for stay in story_document(story)["sessions"]} <= logged
        for stay in story.stays:
            assert f"It left {stay.plug_out.astimezone(timezone):%a %H:%M}" in text
            if stay.source == "learned":
                assert stay.plug_in < stay.early <= stay.median <= stay.late
                told += f"predicted to leave {stay.median.astimezone(timezone):%a %H:%M}" in text
        charged_kwh = sum(map(float, re.findall(r"it charged ([\d.]+) kWh", text)))
        load_kwh = sum(float(row["power_kw"]) for row in loads if row["vehicle_id"] == name) / 4
        assert charged_kwh == pytest.approx(load_kwh, abs=0.11)
    assert told


def test_a_vehicle_that_stays_overnight_is_said_to_need_that_energy_later(october):
    stories = [read_story(october, name, LONG_DAY) for name in AWKWARD_NAMES]
    told = ["stayed past" in story_text(story, october.calendar.timezone) for story in stories]
    assert told == [story.actual.plugged[-1] == 1 for story in stories]
    assert set(told) == {True, False}
