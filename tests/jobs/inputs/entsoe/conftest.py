import pytest

from tests.support.entsoe import EntsoeServer
from tests.support.inputs import Desk


@pytest.fixture
def server():
    with EntsoeServer() as running:
        yield running


@pytest.fixture
def desk_with(database, tmp_path, server):
    def make(zone="NL", imbalance=False, **settings):
        settlement = {"published_imbalance": imbalance}
        entsoe = server.settings | {"attempts": 2, "early_prices": False} | settings
        return Desk(database, tmp_path, zone=zone, entsoe=entsoe, settlement=settlement)

    return make
