"""Commands that steer the chargers."""

import errno
import logging
from contextlib import ExitStack, closing
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from aggregator.errors import AggregatorError, TryLaterError
from jobs.cli.common import AsJson, installation, now, show
from jobs.common.logs import printable
from jobs.common.phrases import count

logger = logging.getLogger(__name__)
app = typer.Typer()
ocpi = typer.Typer(no_args_is_help=True, help="The OCPI link to the chargers' back end.")
app.add_typer(ocpi, name="ocpi")

Vehicle = Annotated[str, typer.Argument(help="The vehicle's id.")]


@app.command()
def dispatch(context: typer.Context, as_json: AsJson = False) -> None:
    """Steer the plugged-in vehicles once, now. With no channel set, only show the limits."""
    from itertools import groupby

    from jobs.dispatch import steer
    from jobs.dispatch.channels.ocpi.feed import pull_sessions
    from jobs.exports.writing import iso_time

    with installation(context) as here:
        if here.settings.ocpi.versions_url:
            try:
                pull_sessions(here, now())
            except AggregatorError as error:
                logger.warning("The sessions are those of the last pull. %s", error)
        done = steer.dispatch(here, now())
    lines = [done.describe()]
    if done.limits:
        lines.append(f"Limits in kW by quarter-hour, from {iso_time(done.limits[0].start_utc)}:")
    for name, limits in groupby(done.limits, key=lambda limit: limit.vehicle_id):
        lines.append("".join(f"{limit.limit_kw:7.1f}" for limit in limits) + f"  {name}")
    document = {
        "limits": [vars(each) | {"start_utc": iso_time(each.start_utc)} for each in done.limits],
        "sent": len(done.sent),
        "accepted": done.accepted,
        "notes": done.notes,
    }
    show(document, printable("\n".join(lines)), as_json)
    if done.failure:
        raise TryLaterError(f"No limit got through. {done.failure}")


@app.command()
def outlook(
    context: typer.Context,
    site: Annotated[str | None, typer.Option(help="Only this site.")] = None,
    as_json: AsJson = False,
) -> None:
    """Will every plugged-in vehicle be ready? What each has and needs, worst first."""
    from jobs.dispatch import outlook as looking
    from jobs.dispatch.advice import describe_outlook
    from jobs.exports.writing import iso_time

    with installation(context) as here, here.database.reading() as session:
        ahead = looking.outlook(session, here.settings, now())
        if site is not None:
            ahead = looking.of_site(session, ahead, site)
    sites, vehicles = (
        [
            {k: iso_time(v) if isinstance(v, datetime) else v for k, v in vars(each).items()}
            for each in rows
        ]
        for rows in (ahead.sites, ahead.vehicles)
    )
    text = printable(describe_outlook(ahead, here.settings))
    show({"sites": sites, "vehicles": vehicles}, text, as_json)


@app.command()
def charge_now(
    context: typer.Context,
    vehicle: Vehicle,
    cancel: Annotated[bool, typer.Option("--cancel", help="Steer it again.")] = False,
) -> None:
    """Let a vehicle charge at once for the rest of its session, within its site's limit."""
    from jobs.dispatch import drivers

    with installation(context) as here:
        drivers.charge_now(here, now(), vehicle, cancel=cancel)
    print(f"From the next dispatch, {vehicle} {'is steered' if cancel else 'charges at once'}.")


@app.command()
def battery(
    context: typer.Context,
    vehicle: Vehicle,
    kwh: Annotated[float, typer.Option(help="The energy that is in it now.")],
) -> None:
    """Report what is in a vehicle's battery, so that it may be discharged in this session."""
    from jobs.dispatch.drivers import report_battery

    with installation(context) as here:
        report_battery(here, now(), vehicle, kwh)
    print(f"{vehicle} holds {kwh:g} kWh.")


@app.command("driver-link")
def driver_link(
    context: typer.Context,
    vehicle: Vehicle,
    revoke: Annotated[bool, typer.Option("--revoke", help="End all its links instead.")] = False,
    as_json: AsJson = False,
) -> None:
    """Make a private link to a vehicle's page, where its driver says when it must be ready."""
    from jobs.web.pages.links import make_link, revoke_links

    with installation(context) as here:
        if revoke:
            ended = revoke_links(here, vehicle)
            return show({"revoked": ended}, f"Revoked {count(ended, 'link')}.", as_json)
        url = make_link(here, now(), vehicle)
    text = f"{url}\nIt cannot be shown again. Its QR code to print is at {url}/card"
    return show({"vehicle_id": vehicle, "url": url, "card_url": f"{url}/card"}, text, as_json)


@ocpi.command()
def register(context: typer.Context) -> None:
    """Exchange tokens with the back end, or renew them."""
    from jobs.dispatch.channels.ocpi import link
    from jobs.web.receiver import listen

    with installation(context) as here, ExitStack() as stack:
        try:
            stack.enter_context(closing(listen(here, now)))
        except AggregatorError as error:
            # The daemon has the port, and answers the back end in our place.
            if getattr(error.__cause__, "errno", None) != errno.EADDRINUSE:
                raise
        modules = link.register(here)
    print(f"Registered. The back end offers: {', '.join(modules)}.")
    if "chargingprofiles" not in modules:
        logger.warning("Without its chargingprofiles module, no limit can be sent over OCPI.")


@ocpi.command()
def pull(context: typer.Context) -> None:
    """Import the sessions that have changed since the last pull. The daemon does this itself."""
    from jobs.dispatch.channels.ocpi.feed import pull_sessions

    with installation(context) as here:
        print(f"Pulled {count(pull_sessions(here, now()), 'session')}.")


@ocpi.command()
def simulate(
    out: Annotated[Path, typer.Option(help="The trial's folder.")] = Path("aggregator-trial"),
    port: Annotated[int, typer.Option(min=1, max=65534, help="The receiver gets the next.")] = 8471,
) -> None:
    """Run a back end with simulated cars on loopback, and set up a folder to steer them from."""
    from jobs.research.steering_trial import run_trial

    for line in run_trial(out, port, now):
        print(line, flush=True)
