"""A thousand nights of depots with faults mixed in at random, judged by what their vans drew."""

import logging
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing

from db.upkeep.schema import open_database
from tests.support.nights import Night
from tests.support.troubled_nights import troubled_depots, verdict

# The tests use the seeds below these. The depots of one seed share an installation.
SEEDS, DEPOTS = range(100, 125), 40


def judged(seed):
    logging.disable(logging.WARNING)
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(open_database(f"sqlite:///{folder}/aggregator.db", create=True)) as database,
    ):
        return verdict(Night(database, **troubled_depots(seed, DEPOTS)).run())


def main():
    counts = Counter()
    with ProcessPoolExecutor(2) as pool:
        for each in pool.map(judged, SEEDS):
            counts.update(each)
    for name, number in counts.items():
        print(f"{name}: {number:,.0f}")
