"""Installations for tests, as objects and through the command."""

import os
import sys
from pathlib import Path
from tempfile import mkdtemp

from jobs.installation import Installation
from jobs.settings import Settings
from jobs.settings.loading import anchor_settings
from tests.support.warm_start import run_warm

COMMAND = str(Path(sys.executable).with_name("aggregator"))


def installation_on(database, **settings):
    entsoe = {"url": "http://127.0.0.1:9/api", **settings.pop("entsoe", {})}
    url = database.url.render_as_string(hide_password=False)
    settings = {"zone": "NL", "database_url": url, "entsoe": entsoe, **settings}
    folder = database.file.parent if database.file else Path(mkdtemp())
    return Installation(anchor_settings(Settings(**settings), folder), database)


def run_command(folder, *arguments, code=0):
    """Run the command in `folder` and demand that exit code and no traceback."""
    return ended_with(code, run_warm(folder, arguments, dict(os.environ)))


def ended_with(code, done):
    assert done.returncode == code, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done
