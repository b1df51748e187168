import pytest

from tests.support.ocpp import quicken, yard_of


@pytest.fixture(autouse=True)
def quick(monkeypatch, caplog):
    quicken(monkeypatch)
    yield
    assert [r.getMessage() for r in caplog.get_records("call") if r.exc_info] == []


@pytest.fixture
def yard(database):
    with yard_of(database, {"YARD": 22}) as running:
        yield running
