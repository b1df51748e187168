"""The command within the test's process, on a desk's database and in its folder."""

import pytest
from typer.testing import CliRunner

from jobs.cli import app


def command(desk, *arguments):
    """What it prints. A refusal is raised as its `InputError`."""
    url = desk.database.url.render_as_string(hide_password=False)
    zone = desk.installation.settings.zone
    (desk.folder / "aggregator.toml").write_text(f'zone = "{zone}"\ndatabase_url = "{url}"\n')
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(desk.folder)
        patch.setenv("AGGREGATOR_ENTSOE__URL", "http://127.0.0.1:9/api")
        done = CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout
