"""Commands that bring data in."""

import sys
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from aggregator.errors import InputError
from jobs.cli import common
from jobs.common.phrases import name_days

app = typer.Typer()


class Kind(StrEnum):
    VEHICLES = "vehicles"
    SESSIONS = "sessions"
    PRICES = "prices"
    DECLARATIONS = "declarations"
    SITES = "sites"
    METER = "meter"
    TRADES = "trades"
    EARLY_PRICES = "early-prices"


class Saying(StrEnum):
    AWAY = "away"
    PLUGGED = "plugged"
    NEEDS = "needs"
    NOTHING = "nothing"


def _reading(flag: str, description: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, help=description, metavar=metavar, rich_help_panel="How to read it")


VehicleIds = Annotated[list[str], typer.Argument(metavar="VEHICLE...", help="Vehicle ids.")]


@app.command("import")
def import_(
    context: typer.Context,
    kind: Annotated[Kind, typer.Argument(help="What the files hold.")],
    files: Annotated[list[Path], typer.Argument(help="CSV, XLSX, JSON or XML; also zip or gzip.")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how they would be read, and store nothing.")
    ] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Store nothing if any row is rejected.")
    ] = False,
    replace: Annotated[
        bool,
        typer.Option(
            "--replace",
            help="Replace stored sessions, trades and prices that these contradict.",
        ),
    ] = False,
    partial: Annotated[
        bool, typer.Option("--partial", help="Store the sound rows even if many are rejected.")
    ] = False,
    new_vehicles: Annotated[
        bool,
        typer.Option(
            "--new-vehicles", help="Store sessions that look like other vehicles' stored ones."
        ),
    ] = False,
    timezone: Annotated[
        str | None, _reading("--timezone", "The clock of times with no offset.", "ZONE")
    ] = None,
    ignore_offsets: Annotated[
        bool,
        _reading(
            "--ignore-offsets",
            "Times are on the clock of --timezone, whatever their Z, offset or header says.",
        ),
    ] = False,
    day_first: Annotated[bool, _reading("--day-first", "01/02/2025 is 1 February.")] = False,
    month_first: Annotated[bool, _reading("--month-first", "01/02/2025 is 2 January.")] = False,
    year_first: Annotated[bool, _reading("--year-first", "25-02-01 is 1 February.")] = False,
    swap_day_month: Annotated[
        bool, _reading("--swap-day-month", "Undo a swap of day and month in dates up to the 12th.")
    ] = False,
    duration_unit: Annotated[
        str | None, _reading("--duration-unit", "Of durations that are bare numbers.", "s|min|h")
    ] = None,
    decimal: Annotated[
        str | None, _reading("--decimal", "The decimal mark.", "point|comma")
    ] = None,
    energy_unit: Annotated[
        str | None, _reading("--energy-unit", "Whatever the header says.", "wh|kwh|mwh")
    ] = None,
    price_unit: Annotated[
        str | None, _reading("--price-unit", "One of eur/mwh, eur/kwh and ct/kwh.", "UNIT")
    ] = None,
    encoding: Annotated[str | None, _reading("--encoding", "Such as cp1250.", "NAME")] = None,
    sheet: Annotated[str | None, _reading("--sheet", "A workbook's sheet.", "NAME")] = None,
    column: Annotated[
        list[str] | None,
        _reading("--column", "Such as plug_in=Arrival. Repeatable.", "OURS=THEIRS"),
    ] = None,
    mapping: Annotated[
        Path | None, _reading("--mapping", "Saved flags to read by.", "FILE")
    ] = None,
    save_to: Annotated[
        Path | None, _reading("--save-mapping", "Save these flags, if they work.", "FILE")
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Import the fleet's data or prices from files. Repeating an import changes nothing."""
    from jobs.common.logs import printable
    from jobs.inputs.imports import import_files
    from jobs.inputs.readers.options import combine_options, save_mapping

    options = combine_options(
        mapping,
        kind=kind.value,
        timezone=timezone,
        date_order=_date_order(day=day_first, month=month_first, year=year_first),
        ignore_offsets=ignore_offsets or None,
        swap_day_month=swap_day_month or None,
        duration_unit=duration_unit,
        partial=partial or None,
        new_vehicles=new_vehicles or None,
        decimal=decimal,
        energy_unit=energy_unit,
        price_unit=price_unit,
        encoding=encoding,
        sheet=sheet,
        columns=dict(map(_column_pair, column or [])),
    )
    with common.installation(context) as installation:
        results = import_files(
            installation,
            common.now(),
            files,
            options,
            dry_run=dry_run,
            strict=strict,
            replace=replace,
        )
    if save_to:
        save_mapping(options, save_to)
    lines = [result.loss for result in results if result.loss]
    lines += [result.describe(with_reading=dry_run) for result in results]
    if dry_run:
        lines.append("This was a dry run. Nothing was stored.")
    elif any(result.skipped or result.rejected for result in results):
        lines.append("`aggregator export rejects` lists the rows that were set aside.")
    counts = ("rows", "added", "updated", "unchanged", "skipped", "rejected")
    totals = {name: sum(getattr(result, name) for result in results) for name in counts}
    document = {"dry_run": dry_run, **totals, "files": [asdict(result) for result in results]}
    common.show(document, printable("\n".join(lines)), as_json)


def _date_order(**firsts: bool) -> str | None:
    orders = [f"{part}-first" for part, given in firsts.items() if given]
    if len(orders) > 1:
        raise InputError(f"--{orders[0]} and --{orders[1]} contradict each other. Give one.")
    return orders[0] if orders else None


def _column_pair(text: str) -> tuple[str, str]:
    ours, _, theirs = text.partition("=")
    if not theirs.strip():
        raise InputError(f"--column {text!r} must look like plug_in=Arrival.")
    return ours.strip(), theirs


@app.command()
def fetch(
    context: typer.Context,
    first: common.OptionalFirst = None,
    last: common.OptionalLast = None,
    as_json: common.AsJson = False,
) -> None:
    """Fetch prices from ENTSO-E: those still missing, or all from the day that --from names."""
    from jobs.inputs import fetch as job

    common.check_range(first, last)
    with common.installation(context) as installation:
        result = job.fetch(installation, common.now(), first, last, again=first is not None)
    text = (
        f"Fetched {len(result.days)} day(s): {result.prices} day-ahead, "
        f"{result.early_prices} early and "
        f"{result.imbalance_prices} imbalance prices were new or different."
    )
    if result.missing:
        text += f" ENTSO-E has none for {name_days(result.missing)}."
    common.show(asdict(result), text, as_json)


@app.command()
def declare(
    context: typer.Context,
    vehicle: Annotated[str, typer.Argument(help="The vehicle's id.")],
    statement: Annotated[Saying, typer.Argument(help='"nothing" withdraws what was declared.')],
    first: Annotated[str, typer.Option("--from", metavar="TIME", help="Like 2025-03-14T18:30.")],
    last: Annotated[str, typer.Option("--to", metavar="TIME", help="A day alone is included.")],
    kwh: Annotated[float | None, typer.Option(help="The energy needed from the grid.")] = None,
    declared_at: Annotated[
        str | None, typer.Option(metavar="TIME", help="For what-if backfills; by default now.")
    ] = None,
    as_json: common.AsJson = False,
) -> None:
    """Say that a vehicle will be away, be plugged in or need energy. It overrides history."""
    from aggregator.fleet.log import Statement
    from jobs.inputs import vehicles

    with common.installation(context) as installation:
        start = vehicles.parse_moment(installation, "--from", first)
        end = vehicles.parse_moment(installation, "--to", last, ends=True)
        if statement is Saying.NOTHING:
            changed = vehicles.withdraw(installation, vehicle, start, end)
            text = f"Withdrew {changed} declaration(s)."
        else:
            made = common.now()
            if declared_at:
                made = min(made, vehicles.parse_moment(installation, "--declared-at", declared_at))
            said = Statement(statement)
            changed = vehicles.declare(installation, made, vehicle, said, start, end, kwh)
            text = "Declared." if changed else "That was declared already."
    text += " A bid that is made already changes only if you run `aggregator bid` before its gate."
    common.show({"changed": int(changed), "start": start, "end": end}, text, as_json)


@app.command()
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


@app.command()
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
