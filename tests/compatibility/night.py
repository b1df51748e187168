"""A depot's night, which one release begins and the next ends. It uses public names only."""

import json
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import time_machine
from typer.testing import CliRunner

from jobs import api
from jobs.cli import app

DUSK = datetime.fromisoformat("2026-03-08T17:00Z")
UPGRADE, DAWN = DUSK + timedelta(hours=7), DUSK + timedelta(hours=13)
MINUTE, QUARTER = timedelta(minutes=1), timedelta(minutes=15)
LIMIT_KW, CHARGE_KW = 11, 7.4
# A van's hours from dusk to its plug-in, and the kWh that it needs by dawn.
VANS = {"early": (0, 5), "middle": (1, 8), "thirsty": (6.5, 36), "after-upgrade": (8, 5)}
FORMATS = ("limits", "W"), ("limits", "A"), ("ocpp1.6", "A"), ("ocpp2.0.1", "W"), ("ocpp2.1", "W")


@dataclass
class Van:
    name: str
    plug_in: datetime
    need_kwh: float
    taken_kwh: float = 0.0

    def power_kw(self, now, limits):
        if now < self.plug_in:
            return 0.0
        allowed_kw = CHARGE_KW
        for limit in limits:
            start, minutes = datetime.fromisoformat(limit["start_utc"]), limit["minutes"]
            if start <= now and (minutes is None or now < start + minutes * MINUTE):
                allowed_kw = min(limit["limit_kw"], CHARGE_KW)
        return min(allowed_kw, (self.need_kwh - self.taken_kwh) * 60)


class Depot:
    """Vans that obey the outbox's documents as docs/steering.md describes them."""

    def __init__(self, documents=()):
        self.now, self.documents, self.peak_kw = DUSK, list(documents), 0.0
        self.vans = [Van(name, DUSK + timedelta(hours=h), kwh) for name, (h, kwh) in VANS.items()]

    def charge_until(self, end):
        while self.now < end:
            sent = [d for d in self.documents if datetime.fromisoformat(d["sent_at"]) <= self.now]
            latest = {each["vehicle_id"]: each["limits"] for d in sent for each in d["messages"]}
            total_kw = 0.0
            for van in self.vans:
                power_kw = van.power_kw(self.now, latest.get(van.name, ()))
                total_kw += power_kw
                van.taken_kwh += power_kw / 60
            self.peak_kw = max(self.peak_kw, total_kw)
            self.now += MINUTE

    def steer_until(self, end, lanes):
        """Each quarter-hour the daemon gets the meters' readings, and the vans get its limits."""
        installation = lanes.installation
        outbox = installation.settings.chargers.outbox
        while self.now < end:
            here = [van for van in self.vans if van.plug_in <= self.now]
            rows = [f"{van.name},{van.plug_in:%FT%RZ},,{van.taken_kwh:.3f},YARD" for van in here]
            feed = outbox.with_name("feed.csv")
            feed.write_text("\n".join(["vehicle_id,plug_in,plug_out,energy_kwh,site", *rows]))
            api.import_sessions(installation, self.now, [feed])
            lanes.clock.now = self.now
            lanes.steer()
            for path in sorted(outbox.glob("limits-*.json")):
                self.documents.append(json.loads(path.read_text()))
                path.unlink()
            self.charge_until(self.now + QUARTER)

    def short_kwh(self):
        return sum(van.need_kwh - van.taken_kwh for van in self.vans)


def limits_in_every_format():
    """In the working folder: what the commands send to one van at a weak site, and print."""

    def command(*words, **chargers):
        environment = {
            f"AGGREGATOR_CHARGERS__{key.upper()}": each for key, each in chargers.items()
        }
        done = CliRunner().invoke(app, words, env=environment, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    Path("sites.csv").write_text("site,limit_kw\nSHED,4.6")
    Path("open.csv").write_text(
        "vehicle_id,plug_in,plug_out,energy_kwh,site\nvan,2026-03-08T16:50Z,,1,SHED"
    )
    found = {}
    with time_machine.travel(DUSK, tick=False):
        for form, unit in FORMATS:
            config = "--config", f"{form}-{unit}/aggregator.toml"
            command(*config, "init", "--zone", "NL")
            command(*config, "import", "sites", "sites.csv")
            command(*config, "import", "sessions", "open.csv")
            printed = command(*config, "dispatch", "--json", outbox="out", format=form, unit=unit)
            (sent,) = Path(f"{form}-{unit}/out").iterdir()
            found[f"{form} in {unit}"] = json.loads(sent.read_text())
    # The notes are prose, which may change.
    return found | {"dispatch --json": json.loads(printed) | {"notes": []}}
