"""Commands that list and acknowledge alerts."""

from typing import TYPE_CHECKING, Annotated

import typer

from aggregator.errors import InputError
from jobs.cli.common import AsJson, installation, now, show
from jobs.common.logs import printable
from jobs.common.phrases import count

if TYPE_CHECKING:
    from db.tables.operations import Alert

app = typer.Typer()
alerts_app = typer.Typer()
app.add_typer(alerts_app, name="alerts")

Every = Annotated[bool, typer.Option("--all", help="Also those that were acknowledged.")]


@alerts_app.callback(invoke_without_command=True)
def alerts(context: typer.Context, every: Every = False, as_json: AsJson = False) -> None:
    """List or acknowledge alerts. `export alerts` gives them as CSV."""
    if context.invoked_subcommand is None:
        list_alerts(context, every, as_json)


@alerts_app.command("list")
def list_alerts(context: typer.Context, every: Every = False, as_json: AsJson = False) -> None:
    """List the alerts that nobody has acknowledged, oldest first. This is the default."""
    from db.operations.alerts import find_alerts

    with installation(context) as opened, opened.database.reading() as session:
        found = find_alerts(session, only_open=not every)
    nothing = "No alert has been raised." if every else "No alert is open."
    text = "\n\n".join(map(_paragraph, found)) or nothing
    show([alert.model_dump() for alert in found], printable(text), as_json)


@alerts_app.command()
def ack(
    context: typer.Context,
    kind: Annotated[str | None, typer.Argument(help="Such as missed_gate.")] = None,
    occasion: Annotated[
        str | None, typer.Argument(help="As listed; by default each of that kind.")
    ] = None,
    every: Annotated[bool, typer.Option("--all", help="Every open alert.")] = False,
    note: Annotated[str | None, typer.Option(help="Who took it on, or what was done.")] = None,
    as_json: AsJson = False,
) -> None:
    """Acknowledge alerts, so that `status` and the heartbeat stop asking anyone to act on them."""
    from jobs.monitoring.alerts import acknowledge

    if every == bool(kind):
        raise InputError("Name a kind of alert, or pass --all. `aggregator alerts` lists them.")
    with installation(context) as opened:
        taken = acknowledge(opened, now(), kind, occasion, note and printable(note))
    text = f"Acknowledged {count(len(taken), 'alert')}."
    show([alert.model_dump() for alert in taken], text, as_json)


def _paragraph(alert: "Alert") -> str:
    from shlex import quote

    from jobs.timetable import market_clock

    lines = [f"{market_clock(alert.raised_at)}  {alert.kind} {quote(alert.occasion)}", alert.text]
    if alert.acknowledged_at:
        lines.append(f"Acknowledged at {market_clock(alert.acknowledged_at)}. {alert.note or ''}")
    return "\n    ".join(line.rstrip() for line in lines)
