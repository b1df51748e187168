"""Commands that run and watch the daemon."""

from contextlib import ExitStack
from typing import Annotated

import typer

from jobs.cli.common import AsJson, installation, now, show
from jobs.common.failures import describe
from jobs.common.logs import printable
from jobs.common.redaction import redact

app = typer.Typer()


@app.command()
def run(
    context: typer.Context,
    once: Annotated[bool, typer.Option("--once", help="Do what is due now, and exit.")] = False,
    as_json: AsJson = False,
) -> None:
    """The daemon: import, bid, hand over, fetch, settle, report and alert, each when due."""
    from jobs.daemon.lanes import Lanes
    from jobs.daemon.service import run_forever, run_once
    from jobs.installation import installation_of
    from jobs.monitoring.alerts import alert_without_database
    from jobs.settings import load_settings

    settings = load_settings(context.obj)
    with ExitStack() as stack:
        try:
            opened = stack.enter_context(installation_of(settings))
        except Exception as error:
            alert_without_database(settings, now(), describe(error))
            raise
        lanes = Lanes(opened, now)
        (run_once if once else run_forever)(lanes)
    if as_json:
        outcomes = {duty.name: duty.outcome for duty in lanes.duties if duty.outcome}
        show({"ok": not lanes.has_failed, "jobs": outcomes}, "", as_json)
    raise typer.Exit(int(once and lanes.has_failed))


@app.command()
def status(context: typer.Context, as_json: AsJson = False) -> None:
    """Is tomorrow bid, and what is overdue? Exits with 1 when someone must act."""
    from jobs.bidding.recovery import recover_bids
    from jobs.monitoring.status import read_status, status_document, status_text

    with installation(context) as opened:
        recover_bids(opened, now())
        found = read_status(opened, now())
    show(status_document(found), printable(redact(status_text(found))), as_json)
    raise typer.Exit(int(found.must_act))


@app.command()
def doctor(
    context: typer.Context,
    send_mail: Annotated[bool, typer.Option("--send-mail", help="Send a test message.")] = False,
    as_json: AsJson = False,
) -> None:
    """Is the set-up sound? Checks settings, database, solver, token, mail, clock and disk."""
    from dataclasses import asdict

    from jobs.monitoring.doctor import Verdict, examine

    checks = examine(context.obj, now, send_mail=send_mail)
    failed = [check.name for check in checks if check.verdict == Verdict.FAILED]
    text = "\n".join(f"{check.verdict:8}{check.name:11}{check.text}" for check in checks)
    show({"ok": not failed, "checks": [*map(asdict, checks)]}, printable(text), as_json)
    raise typer.Exit(2 if "settings" in failed else int(bool(failed)))
