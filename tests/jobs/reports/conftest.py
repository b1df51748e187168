from contextlib import closing
from datetime import date

import pytest

from db.upkeep.schema import open_database
from tests.support.reported import AWKWARD_NAMES, backfilled


@pytest.fixture(scope="session")
def october(tmp_path_factory):
    """Bid and settled from 24 to 28 October 2024; the 27th has 25 hours. Only to be read."""
    url = f"sqlite:///{tmp_path_factory.mktemp('october') / 'aggregator.db'}"
    with closing(open_database(url, create=True, zone="NL")) as database:
        yield backfilled(database, date(2024, 10, 24), date(2024, 10, 28), AWKWARD_NAMES)
