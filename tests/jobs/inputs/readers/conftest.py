import pytest

from tests.support.inputs import Desk


@pytest.fixture
def desk(database, tmp_path):
    return Desk(database, tmp_path)
