"""Lists within JSON."""

import json

import pytest

from aggregator.errors import InputError

START, END = "2024-11-13T17:00Z", "2024-11-13T19:00Z"
ROW = {"start": START, "end": END, "kwh": 9}
RANGE = {"start": "2024-11-01T00:00Z", "end": "2024-12-01T00:00Z"}
DOCUMENTS = {
    "deep": {"reply": {"page": {"charges": [ROW | {"car": "a"}], "links": [{"rel": "next"}]}}},
    "under each vehicle": [{"car": "a", "charges": [ROW]}, {"car": "b", "charges": []}],
    "two levels": [{"car": "a", "months": [{"charges": [ROW]}]}],
    "a list for each column": {"car": "a", "start": [START], "end": [END], "kwh": [9]},
    "lists under a header": [["car", *ROW], ["a", *ROW.values()]],
    "parts of a session": [ROW | {"car": "a", "parts": [ROW | {"kwh": 4}]}],
    "an envelope with like names": RANGE
    | {"car": "all", "data": [{"user": "a", "started": START, "finished": END, "kwh": 9}]},
}


@pytest.mark.parametrize("name", DOCUMENTS)
def test_the_list_that_holds_sessions_is_found(desk, name):
    desk.load("sessions", json.dumps(DOCUMENTS[name]))
    assert desk.sessions() == [("a", "2024-11-13 17:00", "2024-11-13 19:00", 9)]


def test_a_total_around_a_list_is_not_each_rows_energy(desk):
    with pytest.raises(InputError, match=r"no column for energy_kwh. Its keys are: 'car'"):
        desk.load("sessions", json.dumps({"kwh": 99, "data": [{"car": "a", "amount": 9} | RANGE]}))


def test_of_two_lists_that_fit_one_must_be_chosen(desk):
    content = json.dumps({"home": [ROW | {"car": "a"}], "work": [ROW | {"car": "b"}]})
    with pytest.raises(InputError, match=r"'home', 'work'.*--sheet"):
        desk.load("sessions", content)
    desk.load("sessions", content, sheet="work")
    assert desk.sessions()[0][0] == "b"
