"""A week of live steering through the outbox, against the replay of the same sessions."""

import tempfile
from contextlib import closing
from datetime import timedelta

import numpy as np
import pytest

from aggregator.calendar import days_between
from db.upkeep.schema import open_database
from tests.support.live_and_replayed import live_and_replayed
from tests.support.operations import TODAY, spare_children

VEHICLES = 12


def variant(title, days=7, **options):
    span = days_between(TODAY, TODAY + timedelta(days - 1))
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(open_database(f"sqlite:///{folder}/aggregator.db", create=True)) as database,
        pytest.MonkeyPatch.context() as monkeypatch,
    ):
        spare_children(monkeypatch)
        live_kwh, replayed_kwh = live_and_replayed(database, VEHICLES, span, **options)
    apart_kwh = live_kwh - replayed_kwh
    by_hour_kwh = apart_kwh.sum(axis=0).reshape(-1, 4).sum(axis=1)
    moved = [np.abs(each).sum() / 2 / replayed_kwh.sum() for each in (apart_kwh, by_hour_kwh)]
    print(
        f"{title}: {live_kwh.sum():.1f} kWh live and {replayed_kwh.sum():.1f} replayed. "
        f"{moved[0]:.2%} is in another quarter-hour of its vehicle, and {moved[1]:.2%} in another "
        f"hour of the fleet. Power is {4 * np.abs(apart_kwh).max():.2f} kW off at most.",
        flush=True,
    )


def main():
    variant("No limits")
    variant("Two sites of 15 kW, and half the cars V2G", site_kw=15, v2g_share=0.5)
