"""Commands that settle days and keep the books."""

import logging
from dataclasses import asdict
from datetime import date
from typing import Annotated, get_args

import typer

from aggregator.errors import InputError, TryLaterError
from aggregator.methods.names import MethodChoice
from jobs.cli.common import (
    AsJson,
    First,
    Last,
    OptionalFirst,
    OptionalLast,
    check_range,
    day_option,
    installation,
    now,
    parse_day,
    show,
)
from jobs.common.phrases import count

logger = logging.getLogger(__name__)
app = typer.Typer()

_METHODS = get_args(MethodChoice)


def _parse_method(text: str) -> str:
    """Typer takes a `Literal`, but not a list of them."""
    if text not in _METHODS:
        raise typer.BadParameter(f"{text!r} is not one of {', '.join(_METHODS)}.")
    return text


def _parse_month(text: str) -> date:
    try:
        return parse_day(f"{text}-01")
    except typer.BadParameter:
        raise typer.BadParameter(f"{text!r} is not a month. Write it as YYYY-MM.") from None


@app.command()
def settle(
    context: typer.Context,
    day: Annotated[date | None, day_option("--day", "By default every day that is due.")] = None,
    first: OptionalFirst = None,
    last: OptionalLast = None,
    idle: Annotated[
        bool, typer.Option("--idle", help="The log lacks nothing on --day, however silent.")
    ] = False,
    current_settings: Annotated[
        bool,
        typer.Option(
            "--current-settings",
            help="Use today's settings, vehicles and site limits, not those in force on the day.",
        ),
    ] = False,
    traded_revision: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="This revision for --day was traded, though not handed over."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Settle delivered days on what was traded, the log or the meter, and the true prices."""
    from db.reporting.exports import INTERNAL
    from jobs.settlement import settle as job
    from jobs.settlement.wording import describe_settlement

    if bool(first) != bool(last) or (day and first):
        raise InputError("Give either --day, or both --from and --to.")
    check_range(first, last)
    with installation(context) as here:
        result = job.settle(
            here,
            now(),
            day or first,
            idle=idle,
            last=last,
            current_settings=current_settings,
            traded_revision=traded_revision,
        )
    rows = [
        {"day": b.day, "method": b.method, "kind": b.kind, **settled.model_dump(exclude=INTERNAL)}
        for b, settled in result.settled
    ]
    lines = [describe_settlement(bid, settled) for bid, settled in result.settled]
    text = "\n".join(lines) or "Nothing new was settled."
    show({"settled": rows, "waiting": _warn_of(result.waiting)}, text, as_json)
    if result.waiting and not rows:
        raise TryLaterError("No day that is due could be settled yet.")


@app.command()
def close(
    context: typer.Context,
    month: Annotated[
        date, typer.Argument(parser=_parse_month, metavar="YYYY-MM", help="The month.")
    ],
    force: Annotated[
        bool, typer.Option("--force", help="Even with days that are not final.")
    ] = False,
    as_json: AsJson = False,
    current_settings: Annotated[
        bool, typer.Option("--current-settings", help="Correct a closed month to today's tariffs.")
    ] = False,
) -> None:
    """Close a month's books. Later changes to its days are booked as corrections."""
    from jobs.settlement.closing import close_month
    from jobs.settlement.wording import describe_month

    with installation(context) as here:
        closed = close_month(here, now(), month, force=force, current_settings=current_settings)
    text = describe_month(closed)
    if current_settings:
        text += " What today's tariffs change is a correction in `export statements`."
    show(closed, text, as_json)


@app.command()
def backfill(
    context: typer.Context,
    first: First,
    last: Last,
    method: Annotated[
        list[str] | None,
        typer.Option(
            parser=_parse_method,
            metavar=f"<{'|'.join(_METHODS)}>",
            help="Repeat for several; by default the configured one.",
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Bid and settle past days, each with only what was known at its gate. Resumable."""
    from jobs.common.progress import progress_bar
    from jobs.settlement import backfill as job

    check_range(first, last)
    with installation(context) as here, progress_bar("Backfill", (last - first).days + 1) as step:
        result = job.backfill(here, now(), first, last, method or (), on_day=step)
    text = (
        f"Backfilled {count(result.days, 'day')} with {', '.join(result.methods)}: "
        f"{count(result.bids, 'new bid')} and {count(result.settlements, 'new settlement')}."
    )
    show(asdict(result) | {"waiting": _warn_of(result.waiting)}, text, as_json)


@app.command()
def compare(context: typer.Context, first: First, last: Last, as_json: AsJson = False) -> None:
    """Show each method's cost, saving and energy left behind. The paper's figures follow."""
    from jobs.reports.compare import comparison
    from jobs.reports.comparison_table import as_records, as_text

    check_range(first, last)
    with installation(context) as here:
        table = comparison(here, first, last)
    nothing = f"No day from {first} to {last} is settled. Run `backfill` or `settle` first."
    show(as_records(table), nothing if table.empty else as_text(table), as_json)


def _warn_of(waiting: dict[date, str]) -> dict[str, str]:
    """One warning for each reason. Returns the same in a form that JSON can hold."""
    for reason in dict.fromkeys(waiting.values()):
        days = sorted(day for day, why in waiting.items() if why == reason)
        others = f" (and {count(len(days) - 1, 'more day')} up to {days[-1]})" if days[1:] else ""
        logger.warning("%s%s is not settled: %s.", days[0], others, reason.rstrip("."))
    return {str(day): reason for day, reason in waiting.items()}
