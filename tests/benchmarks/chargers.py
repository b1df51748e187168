"""2,000 chargers on the real daemon, each with a car on it and a reading every minute."""

import asyncio
import json
import os
import random
import resource
import subprocess
import tempfile
import time
from base64 import b64encode
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import psutil
from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

from db.fleet.sites import store_sites
from db.tables.fleet import ChargingSession
from jobs.dispatch.channels.ocpp.accounts import add_chargers
from jobs.inputs.readers.kinds.chargers import NewCharger
from jobs.research.simulated_chargers import SimulatedCharger
from tests.support.installations import COMMAND
from tests.support.ocpi import free_port
from tests.support.operations import install, rows

CHARGERS = int(os.environ.get("CHARGERS", 2000))
AT_A_SITE, SITE_KW = 20, 110
MEASURED_SECONDS, RETRY_SECONDS = 180, 5


class Charger(SimulatedCharger):
    """All its messages wait in one queue for its coroutine, since threads would skew the times."""

    def __init__(self, login, version, tally):
        super().__init__(*vars(login).values(), version, lambda: datetime.now(UTC))
        self.tally, self.is_connected = tally, False
        self.queue.append(("BootNotification", {}, {}))
        self.start(f"CARD-{self.name}")

    def call(self, action, payload):
        self.queue.append((action, payload, {}))

    def flush(self):
        pass

    async def live(self):
        login = b64encode(f"{self.name}:{self.password}".encode()).decode()
        options = {"additional_headers": {"Authorization": f"Basic {login}"}, "proxy": None}
        options |= {"subprotocols": [f"ocpp{self.version}"], "ping_interval": None}
        self.due_at = time.monotonic() + random.uniform(0, 60)
        while True:
            await asyncio.sleep(random.uniform(0, RETRY_SECONDS))
            with suppress(OSError, WebSocketException):
                async with connect(self.url, open_timeout=30, **options) as socket:
                    await self._talk(socket)
            self.is_connected = False

    async def _talk(self, socket):
        self._tell_status()
        while True:
            while self.queue:
                action, payload, transaction = self.queue[0]
                began, quoted = time.monotonic(), transaction if action == "MeterValues" else {}
                await socket.send(json.dumps([2, str(began), action, payload | quoted]))
                answer = await self._next_answer(socket)
                self.tally.append(time.monotonic() - began)
                if action == "StartTransaction":
                    transaction["transactionId"] = answer["transactionId"]
                self.queue.popleft()
            self.is_connected = True
            with suppress(TimeoutError):
                await asyncio.wait_for(self._next_answer(socket), self.due_at - time.monotonic())
            self.due_at += 60
            power_kw = min(self.limit_kw(time.time(), 1), 7.4)
            self.register_wh += 1000 * power_kw / 60
            self.report(power_kw)

    async def _next_answer(self, socket):
        while (message := json.loads(await socket.recv()))[0] == 2:
            await socket.send(json.dumps([3, message[1], self.answer(*message[2:])]))
        return message[2]


async def seconds_until(condition):
    began = time.monotonic()
    while not condition():
        assert time.monotonic() - began < 900, "it never happened"
        await asyncio.sleep(0.2)
    return time.monotonic() - began


def cpu_seconds(family):
    """Children that have ended count with their parent."""
    return sum(sum(member.cpu_times()[:4]) for member in family)


async def measure(folder, logins):
    def start():
        with (folder / "log").open("a") as log:
            return psutil.Popen([COMMAND, "run"], cwd=folder, stderr=log, stdout=subprocess.DEVNULL)

    def family():
        return [daemon, *daemon.children(recursive=True)]

    tally, daemon, peak_bytes = [], start(), 0
    chargers = [Charger(each, ("1.6", "2.0.1")[n % 2], tally) for n, each in enumerate(logins)]
    tasks = [asyncio.create_task(each.live()) for each in chargers]
    try:
        seconds = await seconds_until(lambda: all(len(each.profiles) > 1 for each in chargers))
        print(f"First connection, set-up and profiles for all: {seconds:.0f} s", flush=True)
        await asyncio.sleep(30)
        tally.clear()
        before = cpu_seconds(family())
        for _ in range(MEASURED_SECONDS):
            await asyncio.sleep(1)
            with suppress(psutil.Error):
                peak_bytes = max(peak_bytes, sum(each.memory_info().rss for each in family()))
        cores = (cpu_seconds(family()) - before) / MEASURED_SECONDS
        median, slow = np.percentile(tally, [50, 99])
        print(f"The daemon and its children: {cores:.2f} cores, {peak_bytes / 1e9:.2f} GB at most")
        print(
            f"{len(tally):,} answers: median {median:.3f} s, 99th percentile {slow:.3f} s",
            flush=True,
        )
        daemon.kill()
        await seconds_until(lambda: not any(each.is_connected for each in chargers))
        daemon.wait()
        daemon = start()
        seconds = await seconds_until(lambda: all(each.is_connected for each in chargers))
        spent = cpu_seconds(family())
        print(
            f"All connected and answered {seconds:.0f} s after a restart, with {spent:.0f} s of CPU"
        )
    finally:
        daemon.terminate()
        daemon.wait()
        for task in tasks:
            task.cancel()


def main():
    resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)
    wanted = [NewCharger(f"CP{n}", f"SITE-{n // AT_A_SITE}") for n in range(CHARGERS)]
    with (
        tempfile.TemporaryDirectory() as name,
        install(Path(name), ocpp={"port": free_port()}) as here,
    ):
        with here.database.writing() as session:
            store_sites(session, {each.site: SITE_KW for each in wanted})
        asyncio.run(measure(Path(name), add_chargers(here, wanted)))
        assert len(rows(here, ChargingSession)) == CHARGERS
        assert "Traceback" not in (said := (Path(name) / "log").read_text()), said
