import gc
import os

import pytest
from hypothesis import settings

pytest_plugins = ["tests.support.databases"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

# Every child process would compile the source again, and start threads that have no core to run on.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)


def pytest_collection_finish():
    """What has been imported by now stays, so the collector need not look at it again."""
    gc.freeze()


@pytest.fixture(autouse=True)
def isolated_environment(monkeypatch):
    """No test sees the developer's settings, and none can reach the real ENTSO-E."""
    for name in [name for name in os.environ if name.startswith("AGGREGATOR_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AGGREGATOR_ENTSOE__URL", "http://127.0.0.1:9/api")
