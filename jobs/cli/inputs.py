"""Commands that bring data in."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from aggregator.errors import InputError
from aggregator.moved import keep_old_names
from jobs.cli import common
from jobs.cli.vehicles import Saying as Saying
from jobs.cli.vehicles import VehicleIds as VehicleIds
from jobs.cli.vehicles import declare, erase, retire
from jobs.common.phrases import name_days

app = typer.Typer()


class ImportKind(StrEnum):
    VEHICLES = "vehicles"
    SESSIONS = "sessions"
    PRICES = "prices"
    DECLARATIONS = "declarations"
    SITES = "sites"
    METER = "meter"
    TRADES = "trades"
    EARLY_PRICES = "early-prices"
    SITE_LOAD = "site-load"


def _reading(flag: str, description: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, help=description, metavar=metavar, rich_help_panel="How to read it")


@app.command("import")
def import_(
    context: typer.Context,
    kind: Annotated[ImportKind, typer.Argument(help="What the files hold.")],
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
    trust_size: Annotated[
        bool,
        typer.Option("--trust-size", help="Store readings far beyond their site's known power."),
    ] = False,
    site: Annotated[
        str | None, _reading("--site", "The site of rows that name none.", "NAME")
    ] = None,
    charger: Annotated[
        str | None, _reading("--charger", "The charger of a log that names none.", "NAME")
    ] = None,
    includes_chargers: Annotated[
        bool, _reading("--includes-chargers", "This site load is the connection's own meter.")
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
        str | None,
        _reading("--duration-unit", "Of durations that are bare numbers.", "d|h|min|s|ms"),
    ] = None,
    decimal: Annotated[
        str | None, _reading("--decimal", "The decimal mark.", "point|comma")
    ] = None,
    energy_unit: Annotated[
        str | None,
        _reading(
            "--energy-unit",
            "Whatever the header says: wh, kwh or mwh, or for a meter's mean power w, kw or mw.",
            "UNIT",
        ),
    ] = None,
    drawn: Annotated[
        list[str] | None, _reading("--drawn", "A meter's figures that add up. Repeatable.", "NAME")
    ] = None,
    fed_in: Annotated[
        list[str] | None, _reading("--fed-in", "Those that are taken off. Repeatable.", "NAME")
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
        trust_size=trust_size or None,
        site=site,
        charger=charger,
        includes_chargers=includes_chargers or None,
        decimal=decimal,
        energy_unit=energy_unit,
        drawn=drawn or None,
        fed_in=fed_in or None,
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


for _command in (declare, retire, erase):
    app.command()(_command)


keep_old_names(__name__)
