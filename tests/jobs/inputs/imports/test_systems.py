"""Logs in the layouts of charging systems."""

import json

import pytest

from aggregator.errors import InputError
from db.fleet.sites import store_sites
from tests.support.inputs import HEADER

TIMES = ("2024-03-04 18:00", "2024-03-05 06:00")
START, END = "2024-03-04T18:00:00", "2024-03-05T06:00:00"
TOKEN = "NL*ABC*04F1"


def cdr(number="1", **fields):
    token = {"country_code": "NL", "party_id": "abc", "uid": "04f1", "type": "RFID"}
    return {
        "country_code": "BE",
        "party_id": "CPO",
        "id": number,
        "start_date_time": START,
        "end_date_time": f"{END}.250Z",
        "cdr_token": token | {"contract_id": "NL-ABC-C1"} | fields.pop("token", {}),
        "cdr_location": {"id": "L1", "evse_uid": "7"},
        "total_energy": 12.345,
        "last_updated": END,
    } | fields


def ocpi_session(status, **fields):
    record = cdr(status=status, kwh=12.345, **fields)
    del record["total_energy"]
    return record


def period(start, *types):
    return {"start_date_time": start, "dimensions": [{"type": t, "volume": 1} for t in types]}


EXPORTS = {
    "OCPI": (json.dumps({"data": [cdr()], "status_code": 1000}), TOKEN),
    "OCPI session": (json.dumps(ocpi_session("COMPLETED")), TOKEN),
    "OCPI ad hoc": (json.dumps(cdr(token={"type": "AD_HOC_USER"})), "charger:L1*7"),
    "SteVe CSV": (
        "transaction_pk,charge_box_id,connector_id,id_tag,user_pk,start_timestamp,start_value,"
        f'stop_timestamp,stop_value\n5,box,1,TAG,"",{START},1000,{END},13345\n',
        "TAG",
    ),
    "SteVe report": (
        "transaction_pk,evse_pk,id_tag,start_event_timestamp,start_timestamp,start_value,"
        "stop_event_actor,stop_event_timestamp,stop_timestamp,stop_value,stop_reason\n"
        f"5,1,TAG,2024-03-04T18:09Z,{START}Z,0,station,2024-03-05T06:09Z,{END}Z,12345,Local\n",
        "TAG",
    ),
    "SteVe JSON": (
        f'[{{"id": 5, "chargeBoxId": "box", "ocppIdTag": "TAG", "userId": 3, "startValue": "5",'
        f'"startTimestamp": "{START}.000Z", "stopValue": "12350", "stopTimestamp": "{END}.000Z"}}]',
        "TAG",
    ),
    "evcc CSV": (
        "\ufeffCreated,Finished,Charging point,Identifier,Vehicle,Meter start (kWh),"
        "Meter stop (kWh),Energy (kWh),Duration,Price/kWh\n"
        "2024-03-04 19:00:00,2024-03-05 07:00:00,Garage,,Zoe,,,12.345,5h21m5s,0.3\n",
        "Zoe",
    ),
    "evcc German": (
        "\ufeffStartzeit;Endzeit;Ladepunkt;Kennung;Fahrzeug;Kilometerstand (km);Energie (kWh)\n"
        "2024-03-04 19:00:00;2024-03-05 07:00:00;Garage;;;41.000;12,345\n",
        "charger:Garage",
    ),
    "evcc Dutch": (
        "\ufeffAangemaakt,Beëindigd,Oplaadpunt,Identificatie,Voertuig,Kilometerstand (km),"
        "Beginwaarde meter (kWh),Eindwaarde meter (kWh),Energie (kWh),Duur,Zonne-energie (%)\n"
        '2024-03-04 19:00:00,2024-03-05 07:00:00,Garage,,Zoe,,"5,5","17,9","12,345",5h21m5s,80\n',
        "Zoe",
    ),
    "evcc JSON": (
        f'{{"result": [{{"id": 1, "created": "{START}Z", "finished": "{END}Z", "vehicle": "Zoe",'
        '"loadpoint": "Garage", "meterStart": null, "meterStop": null, "chargedEnergy": 12.345}]}',
        "Zoe",
    ),
    "ACN-Data": (
        '{"_meta": {}, "_items": [{"connectionTime": "Mon, 04 Mar 2024 18:00:00 GMT", "userID": '
        'null, "disconnectTime": "Tue, 05 Mar 2024 06:00:00 GMT", "kWhDelivered": 12.345, '
        '"stationID": "2-39", "userInputs": null}]}',
        "charger:2-39",
    ),
    "Easee": (
        f'[{{"id": 4, "chargerId": "EH1", "carConnected": "{START}Z", "authToken": "K", '
        f'"carDisconnected": "{END}+00:00", "kiloWattHours": 12.345}}]',
        "K",
    ),
    "Zaptec": (
        f'{{"Pages": 1, "Data": [{{"ChargerId": "c", "DeviceId": "Z", "UserId": "u", '
        f'"StartDateTime": "{START}", "EndDateTime": "{END}", "Energy": 12.345}}]}}',
        "u",
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_each_system_is_recognised_and_read(desk, name):
    content, vehicle = EXPORTS[name]
    result = desk.load("sessions", content)
    assert desk.sessions() == [(vehicle, *TIMES, 12.345)]
    assert result.reading["format"].startswith(name.split()[0])
    assert any("understates availability" in note for note in result.notes) == ("evcc" in name)


def test_timezone_moves_steve_but_not_ocpi(desk):
    for name in ("OCPI", "SteVe CSV"):
        desk.load("sessions", EXPORTS[name][0], timezone="Europe/Helsinki")
    assert [row[1] for row in desk.sessions()] == ["2024-03-04 18:00", "2024-03-04 16:00"]


def test_evccs_year_one_is_a_session_still_open(desk):
    desk.load("sessions", EXPORTS["evcc JSON"][0].replace(END, "0001-01-01T00:00:00"))
    assert desk.sessions() == [("Zoe", TIMES[0], None, None)]


def test_zaptecs_voided_rows_are_skipped(desk):
    row = {"chargerId": "c", "startDateTime": START, "endDateTime": END, "energy": 5}
    user = {"authorizedUser": {"id": "u", "email": "u@example.org"}}
    desk.load("sessions", json.dumps([row | {"voided": True}, row | user | {"voided": False}]))
    assert desk.sessions() == [("u", *TIMES, 5)]


@pytest.mark.parametrize("files", ["abc", "a b c", "a c b", "b a c", "b c a", "a b c a"])
@pytest.mark.parametrize("energy_kwh", [12.345, 8])
def test_a_credited_cdr_counts_once_as_corrected(desk, files, energy_kwh):
    records = {
        "a": cdr("x1"),
        "b": cdr("x1-C", credit=True, credit_reference_id="X1"),
        "c": cdr("x2", total_energy=energy_kwh),
    }
    for letters in files.split():
        desk.load("sessions", json.dumps([records[letter] for letter in letters]))
    assert desk.sessions() == [(TOKEN, *TIMES, energy_kwh)]


def test_a_credit_cancels_only_its_own_partys_cdr(any_desk):
    other = cdr(party_id="TWO", token={"uid": "99"})
    any_desk.load("sessions", json.dumps([cdr(), other]))
    any_desk.load("sessions", json.dumps(cdr("2", credit=True, credit_reference_id="1")))
    assert [row[0] for row in any_desk.sessions()] == ["NL*ABC*99"]


def test_a_reservation_is_not_time_plugged_in(desk):
    reserved = period(START, "RESERVATION_TIME")
    used = cdr(charging_periods=[reserved, period("2024-03-04T18:30:00Z", "ENERGY")])
    unused = cdr("2", charging_periods=[reserved], total_energy=0, token={"uid": "99"})
    assert desk.load("sessions", json.dumps([used, unused])).skipped == 1
    assert desk.sessions() == [(TOKEN, "2024-03-04 18:30", TIMES[1], 12.345)]


def test_an_ocpi_session_counts_from_when_it_is_active(desk):
    assert desk.load("sessions", json.dumps(ocpi_session("PENDING"))).skipped == 1
    desk.load("sessions", json.dumps(ocpi_session("ACTIVE", end_date_time=None)))
    assert desk.sessions() == [(TOKEN, TIMES[0], None, None)]


def test_an_ocpi_reservation_is_no_car_and_a_completed_session_needs_no_end(desk):
    with desk.database.writing() as session:
        store_sites(session, {"l1": 20})
    assert (
        desk.load("sessions", json.dumps(ocpi_session("RESERVED", end_date_time=None))).skipped == 1
    )
    ended = ocpi_session("COMPLETED", end_date_time=None, last_updated=END)
    desk.load("sessions", json.dumps(ended))
    log = desk.log()
    assert desk.sessions()[0][1:3] == tuple(TIMES)
    assert log.sites.limit_kw[log.sites.of(log.sessions)].tolist() == [20]


@pytest.mark.parametrize("start", ["17:59:55", "18:00:05"])
@pytest.mark.parametrize("end", [",", "2024-03-04T20:00Z,5"])
def test_a_start_that_is_corrected_by_seconds_leaves_one_row(desk, start, end):
    desk.load("sessions", HEADER + "van,2024-03-04T18:00:00Z,,\n")
    desk.load("sessions", HEADER + f"van,2024-03-04T{start}Z,{end}\n")
    assert [row[1][-5:] for row in desk.sessions()] == [start[:5]]


def test_a_failed_start_just_before_an_open_session_leaves_that_open(desk):
    desk.load("sessions", HEADER + "van,2024-03-04T18:00:00Z,,\n")
    desk.load("sessions", HEADER + "van,2024-03-04T17:59:20Z,2024-03-04T17:59:40Z,0\n")
    assert [row[3] for row in desk.sessions()] == [0, None]


@pytest.mark.parametrize("order", [1, -1])
def test_an_active_ocpi_session_that_turns_invalid_is_gone(desk, order):
    for status in ["ACTIVE", "INVALID"][::order]:
        desk.load("sessions", json.dumps(ocpi_session(status)))
    assert desk.sessions() == []
    assert desk.load("sessions", json.dumps(cdr())).added == 1


def test_an_old_ocpi_session_does_not_save_its_cdr_from_a_credit(desk):
    for record in (cdr(), ocpi_session("ACTIVE"), cdr("2", credit=True, credit_reference_id="1")):
        desk.load("sessions", json.dumps(record))
    assert desk.sessions() == []


def test_the_contract_can_be_the_vehicle(desk):
    desk.load("sessions", json.dumps(cdr()), columns={"vehicle_id": "cdr_token.contract_id"})
    assert desk.sessions()[0][0] == "NL-ABC-C1"


def test_an_ocpi_patch_is_refused(desk):
    with pytest.raises(InputError, match="PATCH"):
        desk.load("sessions", json.dumps({"kwh": 3, "last_updated": END}))
