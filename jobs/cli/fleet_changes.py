"""The command that states a change in the size of the fleet."""

from dataclasses import asdict
from datetime import date
from typing import Annotated

import typer

from aggregator.errors import InputError
from jobs.cli.common import AsJson, OptionalFirst, check_range, day_option, installation, now, show
from jobs.common.logs import printable


def expect(
    context: typer.Context,
    first: OptionalFirst = None,
    last: Annotated[date | None, day_option("--to", "The last day; by default for good.")] = None,
    scale: Annotated[
        float | None, typer.Option(help="Its size as a multiple of the usual, such as 1.5.")
    ] = None,
    closed: Annotated[bool, typer.Option("--closed", help="Nobody will charge.")] = False,
    site: Annotated[str | None, typer.Option(help="One site; by default the whole fleet.")] = None,
    withdraw: Annotated[
        bool, typer.Option("--withdraw", help="Take back the statement that begins on --from.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Accept a very large scale or an unknown site.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """State that the fleet or a site will grow, shrink or close. By itself, list the statements."""
    from aggregator.fleet.changes import FleetChange
    from db.fleet.changes import read_changes, withdraw_changes
    from jobs.bidding import fleet_changes

    check_range(first, last)
    verbs = (scale is not None) + closed + withdraw
    if (verbs or first or last or site) and (verbs != 1 or first is None):
        raise InputError("Give --from and one of --scale, --closed and --withdraw.")
    with installation(context) as here:
        gone = []
        if first and withdraw:
            with here.database.writing() as session:
                if not (gone := withdraw_changes(session, first, site or None)):
                    raise InputError(
                        f"No such statement begins on {first}. `aggregator expect` lists them."
                    )
        elif first:
            change = FleetChange(first, last, scale or 0.0, site or None)
            gone = fleet_changes.expect(here, now(), change, force=force)
        with here.database.reading() as session:
            standing = list(read_changes(session))
    lines = [f"Withdrawn: {change}." for change in gone]
    lines += [f"{change}." for change in standing] or ["No change of the fleet is stated."]
    show([asdict(change) for change in standing], printable("\n".join(lines)), as_json)
