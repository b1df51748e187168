"""Commands that show results."""

import sys
from collections.abc import Iterable
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import typer

from aggregator.errors import InputError
from jobs.cli import common
from jobs.cli.common import AsJson, First, Last, OptionalFirst, OptionalLast, day_option

app = typer.Typer()

OptionalDay = Annotated[date | None, day_option("--day", "One delivery day.")]
Folder = Annotated[
    Path | None, typer.Option(help="The folder to write to; by default daemon.reports_folder.")
]
Method = Annotated[str | None, typer.Option(help="Only this method: hf, df, sf or pooled.")]


@app.command()
def demo(
    out: Annotated[
        Path, typer.Option(help="Its folder. If that is in use, a number is added to the name.")
    ] = Path("aggregator-demo"),
    serve: Annotated[
        bool,
        typer.Option("--serve", help="Serve the pages of a simulated depot's evening instead."),
    ] = False,
    port: Annotated[
        int, typer.Option(min=1, max=65533, help="For --serve, which also takes the next two.")
    ] = 8490,
    days: Annotated[int, typer.Option(min=1, max=60, help="How many days to backfill.")] = 14,
    as_json: AsJson = False,
) -> None:
    """Run the whole cycle on a generated fleet and generated prices. Needs no set-up or network."""
    from jobs.reports.comparison_table import as_records
    from jobs.research.demo import NOTICE, demo_text, run_demo

    if serve:
        _serve_demo(out, port, as_json)
        return
    done = run_demo(out, common.now(), days)
    document = {"notice": NOTICE, **vars(done), "comparison": as_records(done.comparison)}
    document["steering"] = as_records(done.steering.reset_index())
    common.show(document, demo_text(done), as_json)


def _serve_demo(out: Path, port: int, as_json: bool) -> None:
    from jobs.daemon.lanes import Lanes
    from jobs.daemon.service import run_forever
    from jobs.research.demo import NOTICE
    from jobs.research.depot_evening import depot_evening

    with depot_evening(out, port, common.now()) as depot:
        lanes, url = Lanes(depot.installation, depot.clock), depot.installation.settings.web.url
        lanes.steer()
        lanes.overview.run(depot.clock())
        lanes.pages.run(depot.clock())
        text = (
            f"{NOTICE}\nThe operator's page   {url}/\nIts password          {depot.password}\n"
            f"A driver's page       {depot.driver_url}\nIts files are in      {depot.folder}\n"
            "Ctrl-C ends it."
        )
        document = {"url": f"{url}/", "password": depot.password, "driver_url": depot.driver_url}
        common.show(document | {"notice": NOTICE, "folder": str(depot.folder)}, text, as_json)
        sys.stdout.flush()
        run_forever(lanes)


@app.command()
def forecast(context: typer.Context, first: First, last: Last, as_json: AsJson = False) -> None:
    """Print the price forecast as it would have stood before each gate."""
    from jobs.bidding.forecast import forecast_table
    from jobs.exports import writing

    common.check_range(first, last)
    with common.installation(context) as installation:
        table = forecast_table(installation, first, last)
    _print(writing.as_json(table) if as_json else writing.as_csv(table))


@app.command()
def export(
    context: typer.Context,
    name: Annotated[str, typer.Argument(metavar="WHAT", help="One of the names above.")],
    first: OptionalFirst = None,
    last: OptionalLast = None,
    day: OptionalDay = None,
    method: Method = None,
    kind: Annotated[
        str | None, typer.Option(help="Only live, shadow or backfill; for bills also baseline.")
    ] = None,
    unit: Annotated[
        Literal["kW", "MW"] | None,
        typer.Option(case_sensitive=False, help="A nomination's unit; by default orders.unit."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Print stored records as CSV, or a bid as an order.

    Inputs: vehicles, sites, sessions, declarations, prices, early-prices, imbalance-prices,
    meter, site-load, trades, rejects.

    Bids: bids, bid-records, parameters, schedules. Orders: nomination, nordpool, ocpp.

    Results: settlements, period-deviations, vehicle-deviations, vehicle-months, site-days, loads.

    Books: bills, statements, ledger, corrections, months. Operation: runs, alerts, limits.
    """
    from db.reporting.exports import Selection
    from jobs.exports import job

    _check_days(day, first, last)
    selection = Selection(day or first, day or last, method, kind)
    with common.installation(context) as installation:
        _print(job.export(installation, name, selection, unit=unit, json=as_json))


@app.command()
def report(
    context: typer.Context,
    day: OptionalDay = None,
    first: OptionalFirst = None,
    last: OptionalLast = None,
    out: Folder = None,
    email: Annotated[
        bool, typer.Option("--email", help="Also send it to mail.recipients.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Write the report on a day or a range; by default on the last delivered day with a bid."""
    from jobs.mail import send_report
    from jobs.reports import daily_report, day_to_report, range_report, write_report
    from jobs.reports.saving import rewrite_outdated, save_report

    _check_days(day, first, last)
    if bool(first) != bool(last):
        raise InputError("Give both --from and --to, or --day for a single day.")
    now = common.now()
    with common.installation(context) as installation:
        if not out:
            rewrite_outdated(installation, now)
        if first and last:
            made = range_report(installation, now, first, last)
        else:
            made = daily_report(installation, now, day or day_to_report(installation, now))
        page = write_report(made, out) if out else save_report(installation, made)
        files = [page.with_name(name) for name in made.files]
        document = {"summary": made.subject, "page": page, "files": files}
        common.show(document, f"{made.subject}\n{page}", as_json)
        if email:
            send_report(installation, now, made)


@app.command()
def explain(
    context: typer.Context,
    vehicle: Annotated[str, typer.Option(help="The vehicle's id.")],
    day: Annotated[date, day_option("--day", "The delivery day.")],
    method: Method = None,
    out: Folder = None,
    as_json: AsJson = False,
) -> None:
    """Show one vehicle's history, parameters, plan and day, as text and as a picture."""
    from jobs.reports.explain import read_story, story_document, story_text, write_picture

    with common.installation(context) as installation:
        story = read_story(installation, vehicle, day, method)
    timezone, folder = installation.calendar.timezone, installation.settings.daemon.reports_folder
    picture = write_picture(story, timezone, out or folder)
    text = f"{story_text(story, timezone)}\n\nAs a picture: {picture}"
    common.show({**story_document(story), "picture": picture}, text, as_json)


@app.command()
def size(
    context: typer.Context,
    site: Annotated[str, typer.Option(help="The site's name.")],
    first: First,
    last: Last,
    scale: Annotated[float, typer.Option(help="With so many times its vehicles.")] = 1.0,
    contract_eur_per_kw: Annotated[
        float, typer.Option(help="What each kW of the size costs a month, beside the tariffs.")
    ] = 0.0,
    tolerance_percent: Annotated[
        float,
        typer.Option(help="How much more of the need may be left behind than with no limit."),
    ] = 0.25,
    kw: Annotated[
        list[float] | None, typer.Option(help="Try this size and do not search. Repeat for more.")
    ] = None,
    out: Folder = None,
    as_json: AsJson = False,
) -> None:
    """Find how large a site's connection must be. It replays past days, and stores nothing."""
    from jobs.sizing import showing, sizing

    common.check_range(first, last)
    with common.installation(context) as installation:
        found = sizing.size(
            *(installation, common.now(), site, first, last, scale),
            contract_eur_per_kw=contract_eur_per_kw,
            tolerance_percent=tolerance_percent,
            sizes_kw=kw or (),
        )
    picture = showing.write_picture(found, out or installation.settings.daemon.reports_folder)
    text = f"{showing.as_text(found)}\n\nAs a picture: {picture}"
    common.show({**asdict(found), "picture": picture}, text, as_json)


def _check_days(day: date | None, first: date | None, last: date | None) -> None:
    if day and (first or last):
        raise InputError("Give either --day, or --from and --to.")
    common.check_range(first, last)


def _print(content: Iterable[bytes]) -> None:
    """As bytes, so that the output is UTF-8 whatever the locale."""
    for piece in content:
        sys.stdout.buffer.write(piece)
