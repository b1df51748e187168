"""Commands that set an installation up and look after its database."""

from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal

import typer

from aggregator.methods.names import MethodChoice
from jobs.cli.common import AsJson, installation, now, show

app = typer.Typer()
database_app = typer.Typer(no_args_is_help=True, help="Back up, copy or prune the database.")
app.add_typer(database_app, name="db")


@app.command()
def init(
    context: typer.Context,
    zone: Annotated[str, typer.Option(help="The bidding zone, such as NL, DE_LU or NO_1.")],
    timezone: Annotated[
        str | None, typer.Option(help="The drivers' clock; by default the zone's.")
    ] = None,
    period_minutes: Annotated[
        int | None, typer.Option(metavar="15|60", help="By default the market's on each day.")
    ] = None,
    as_json: AsJson = False,
    method: Annotated[
        MethodChoice | None, typer.Option(help="The live method; by default hf.")
    ] = None,
) -> None:
    """Write a short aggregator.toml and create the database. Nothing is overwritten."""
    from jobs.initialise import initialise

    config = context.obj
    verb = "Kept the existing" if config.exists() else "Wrote"
    settings = initialise(config, zone, timezone, period_minutes, method=method)
    clock = settings.calendar.timezone.key
    show(
        {"config": config, "zone": settings.zone, "timezone": clock, "method": settings.method},
        f"{verb} {config} for {settings.zone}. The database is ready.\n"
        "Next: `aggregator import sessions FILE`, then `aggregator doctor`.",
        as_json,
    )


@app.command()
def settings(
    context: typer.Context,
    name: Annotated[
        str | None, typer.Argument(help="One key or table, such as mail; by default all.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show every setting, its value and where that came from. Secrets are hidden."""
    from dataclasses import asdict

    from jobs.common.logs import printable
    from jobs.settings.listing import as_text, list_settings

    listed = list_settings(context.obj, name)
    show({"settings": list(map(asdict, listed))}, printable(as_text(listed)), as_json)


@app.command()
def example_tariff(
    country: Annotated[
        Literal["BE", "DE", "DK", "NL", "NO"],
        typer.Argument(case_sensitive=False, help="Whose kind of tariff to show."),
    ],
) -> None:
    """Print a commented network tariff, to add to aggregator.toml and fill in."""
    from importlib.resources import files

    example = files("jobs.settings") / "example_tariffs" / f"{country}.toml"
    print(example.read_text("utf-8"), end="")


@database_app.command()
def backup(
    context: typer.Context,
    target: Annotated[
        str | None,
        typer.Argument(help="A new file, or a folder/. By default backups/ beside --config."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Copy the database, even while the daemon runs. PostgreSQL needs pg_dump."""
    from db.upkeep.backup import back_up, backup_name

    file = Path(target) if target else context.obj.parent / "backups"
    with installation(context) as opened:
        if not target or target.endswith("/") or file.is_dir():
            file /= backup_name(opened.database, "aggregator", now())
        back_up(opened.database, file)
    show({"file": file, "bytes": file.stat().st_size}, str(file), as_json)


@database_app.command()
def copy(
    context: typer.Context,
    target: Annotated[
        str, typer.Argument(help="sqlite:///FILE or postgresql://USER@HOST/NAME, with PGPASSWORD.")
    ],
    replace: Annotated[
        bool, typer.Option("--replace", help="Delete all that the target holds.")
    ] = False,
    skip_faulty: Annotated[
        bool, typer.Option("--skip-faulty", help="Leave unreadable and repeated rows behind.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Copy every table to an empty database, from SQLite to PostgreSQL or back."""
    from db.access.database import parse_url
    from db.upkeep.copying import copy_database
    from jobs.common.redaction import conceal

    conceal(parse_url(target, "The target").password or "")
    with installation(context) as opened:
        rows = copy_database(opened.database, target, replace=replace, skip_faulty=skip_faulty)
    text = f"Copied {sum(rows.values()):,} rows. To use the copy, set database_url to it."
    show({"rows": rows}, text, as_json)


@database_app.command()
def prune(
    context: typer.Context,
    keep_days: Annotated[
        int, typer.Option(min=90, max=36500, help="Keep the detail of this many past days.")
    ],
    as_json: AsJson = False,
) -> None:
    """Delete the per-vehicle plans and deviations of old, finally settled days."""
    from dataclasses import asdict

    from aggregator.calendar import market_day
    from db.upkeep import pruning

    before = market_day(now()) - timedelta(days=keep_days)
    with installation(context) as opened:
        pruned = pruning.prune(opened.database, before)
    text = f"Deleted {pruned.vehicle_rows:,} vehicle rows of {pruned.bids:,} bids before {before}."
    show({"before": before, **asdict(pruned)}, text, as_json)
