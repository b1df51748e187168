"""Commands about single vehicles."""

import sys
from dataclasses import asdict
from enum import StrEnum
from typing import Annotated

import typer

from jobs.cli import common

VehicleIds = Annotated[list[str], typer.Argument(metavar="VEHICLE...", help="Vehicle ids.")]


class Saying(StrEnum):
    AWAY = "away"
    PLUGGED = "plugged"
    NEEDS = "needs"
    EXPECTS = "expects"
    NOTHING = "nothing"


def declare(
    context: typer.Context,
    vehicle: Annotated[str, typer.Argument(help="The vehicle's id.")],
    statement: Annotated[Saying, typer.Argument(help='"nothing" withdraws what was declared.')],
    last: Annotated[
        str, typer.Option("--to", metavar="TIME", help="Also like 07:00. A day alone is included.")
    ],
    first: Annotated[
        str | None,
        typer.Option("--from", metavar="TIME", help="Like 2025-03-14T18:30; by default now."),
    ] = None,
    kwh: Annotated[float | None, typer.Option(help="The energy needed from the grid.")] = None,
    declared_at: Annotated[
        str | None, typer.Option(metavar="TIME", help="For what-if backfills; by default now.")
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Say that a vehicle will be away, be plugged in or need energy. Habit holds above a need.

    "expects" is a driver's own word: ready by --to, and perhaps with --kwh.
    """
    from aggregator.fleet.log import Statement
    from jobs.inputs import vehicles

    with common.installation(context) as installation:
        start = vehicles.parse_moment(installation, "--from", first) if first else common.now()
        end = vehicles.parse_end(installation, "--to", last, start)
        if statement is Saying.NOTHING:
            changed = vehicles.withdraw(installation, vehicle, start, end, common.now())
            text = f"Withdrew {changed} declaration(s)."
        else:
            made = common.now()
            if declared_at:
                made = min(made, vehicles.parse_moment(installation, "--declared-at", declared_at))
            said = Statement(statement)
            changed = vehicles.declare(installation, made, vehicle, said, start, end, kwh)
            text = "Declared." if changed else "That was declared already."
    if statement is not Saying.EXPECTS:
        text += " A bid that is made already changes only if you run `aggregator bid` "
        text += "before its gate."
    common.show({"changed": int(changed), "start": start, "end": end}, text, as_json)


def retire(
    context: typer.Context,
    vehicle_ids: VehicleIds,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="By default now.")] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Take them back into the fleet.")] = False,
    as_json: common.AsJson = False,
) -> None:
    """Stop bidding for vehicles that have left the fleet. Their history stays."""
    from jobs.inputs import vehicles

    with common.installation(context) as installation:
        moment = vehicles.parse_moment(installation, "--at", at) if at else common.now()
        vehicles.retire(installation, vehicle_ids, None if undo else moment)
    state = "back in the fleet" if undo else f"retired from {moment:%Y-%m-%d %H:%M %Z}"
    document = {"vehicles": vehicle_ids, "retired_at": None if undo else moment}
    common.show(document, f"{len(set(vehicle_ids))} vehicle(s) {state}.", as_json)


def erase(
    context: typer.Context,
    vehicle_ids: VehicleIds,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first at a terminal.")] = False,
    undo: Annotated[bool, typer.Option("--undo", help="Let imports bring them in again.")] = False,
    as_json: common.AsJson = False,
) -> None:
    """Delete vehicles and all their personal data for good, and keep them out of imports."""
    from jobs.common.logs import printable
    from jobs.inputs.erasure import job

    if not (yes or undo) and sys.stdin.isatty():
        typer.confirm(f"Erase {len(vehicle_ids)} vehicle(s) for good?", abort=True, err=True)
    with common.installation(context) as installation:
        if undo:
            job.readmit(installation, vehicle_ids)
            text = "Imports take them again. What was erased stays erased."
            return common.show({"vehicles": vehicle_ids}, text, as_json)
        done = job.erase(installation, vehicle_ids)
    rows = ", ".join(f"{rows} from {table}" for table, rows in done.erased_rows.items() if rows)
    lines = [
        f"Erased rows: {rows or 'none'}. Later imports skip the vehicle(s).",
        *(f"Erased from {path}" for path in done.erased_files),
        "Not reached:",
        *(f"  {place}" for place in done.not_reached),
    ]
    return common.show(asdict(done), printable("\n".join(lines)), as_json)
