"""Being registered with, and being left."""

import pytest

from aggregator.errors import InputError
from jobs.dispatch.channels.ocpi.link import register
from jobs.monitoring import doctor
from tests.support.ocpi import check_exchanges, connected, minute, van

INVITED = {"ocpi": {"token": None, "receiver_token": "token-a"}, "registered": False}


def test_the_back_end_may_begin_and_its_first_token_works_only_for_that(database):
    with connected(database, [van("A")], **INVITED) as ends:
        theirs = ends.back_end.credentials()
        with pytest.raises(InputError, match="have it register"):
            ends.pull()
        for method, path, status in (
            ("GET", "sessions/NL/SIM/A", 401),
            ("DELETE", "credentials", 405),
        ):
            assert ends.call(method, path, token="token-a").status_code == status
        assert ends.call("PUT", "credentials", theirs, "token-a").status_code == 405
        answer = ends.call("POST", "credentials", theirs, "token-a")
        ends.back_end.their_token = answer.json()["data"]["token"]
        assert ends.call("GET", "credentials", token="token-a").status_code == 401
        assert ends.call("POST", "credentials", theirs).status_code == 405
        assert ends.pull() == 1 and [row.answer for row in ends.send(0)] == ["accepted"]
    check_exchanges(ends.back_end.exchanges)


@pytest.mark.parametrize(("lacking", "code"), [(b"2.2.1", 3002), (b"sessions", 3003)])
def test_a_back_end_that_lacks_what_we_need_is_told_so(database, lacking, code):
    def spoil(answer):
        answer.set_data(answer.data.replace(b'"%b"' % lacking, b'"other"'))
        return answer

    with connected(database, **INVITED) as ends:
        ends.back_end.app.after_request(spoil)
        answer = ends.call("POST", "credentials", ends.back_end.credentials(), "token-a")
        assert (answer.status_code, answer.json()["status_code"]) == (200, code)


@pytest.mark.parametrize("registered", [True, False])
def test_after_delete_both_sides_stop_until_one_registers(database, registered):
    given = {"receiver_token": "by-hand"}
    with connected(database, [van("A")], ocpi=given, registered=registered) as ends:
        back_end = ends.back_end
        back_end.their_token = back_end.their_token or "by-hand"
        ends.pull()
        assert ends.call("DELETE", "credentials").json()["status_code"] == 1000
        for token in (back_end.their_token, "by-hand"):
            assert ends.call("GET", "credentials", token=token).status_code == 401
        back_end.exchanges.clear()
        with pytest.raises(InputError, match="has ended the OCPI link"):
            ends.pull(1)
        assert "has ended" in ends.send(0)[0].detail and not back_end.exchanges
        back_end.token = ends.installation.settings.ocpi.token.get_secret_value()
        register(ends.installation)
        assert ends.pull(2) == 1


def test_doctor_names_a_back_end_that_has_never_sent_a_result(database):
    with connected(database, [van("A")]) as ends:

        def check(minutes):
            settings = ends.installation.settings
            return doctor._check("ocpi", lambda: doctor._ocpi(settings, minute(minutes)))

        ends.pull()
        ends.send(0)
        assert check(0).verdict == "ok"
        assert check(5).verdict == "warning" and "never sent a charger's result" in check(5).text
        ends.back_end.post_results()
        ends.send(11)
        assert check(5).verdict == "ok"
