"""Commands that bid."""

import logging
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aggregator.errors import AggregatorError
from aggregator.methods.names import MethodChoice
from aggregator.moved import keep_old_names
from jobs.cli.common import AsJson, day_option, installation, now, show
from jobs.cli.fleet_changes import expect
from jobs.common.logs import printable
from jobs.common.phrases import count

if TYPE_CHECKING:
    from db.tables.bids import Bid
    from jobs.installation import Installation

logger = logging.getLogger(__name__)
app = typer.Typer()
app.command()(expect)
keep_old_names(__name__)

Day = Annotated[date | None, day_option("--day", "The delivery day; by default tomorrow.")]


@app.command()
def bid(
    context: typer.Context,
    day: Day = None,
    method: Annotated[
        MethodChoice | None, typer.Option(help="By default the configured one.")
    ] = None,
    shadows: Annotated[bool, typer.Option(help="Then make any missing shadow bids.")] = True,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Show the bid and any doubt, but store and send nothing."),
    ] = False,
    approve: Annotated[
        bool, typer.Option("--approve", help="Send it even if it is doubted, with no alert.")
    ] = False,
    ignore_limits: Annotated[
        bool, typer.Option("--ignore-limits", help="Do not cut it to the limits in the settings.")
    ] = False,
    hand_over_now: Annotated[
        bool, typer.Option("--hand-over-now", help="Send it even if the day is far ahead.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Make or revise the live bid, and hand it over. Refused after the gate."""
    from jobs.bidding import bid as job
    from jobs.bidding.hold import Waivers

    waivers = Waivers(approve, ignore_limits)
    with installation(context) as here:
        if dry_run:
            made, position_kw = job.dry_run(here, now(), day, method, waivers)
            _show_bid(
                made, position_kw, ["This is a dry run: nothing was stored or sent."], [], as_json
            )
            return
        stored = job.bid(here, now(), day, method, waivers=waivers)
        _send(here, stored, as_json, at_once=hand_over_now, shadows=shadows)


@app.command()
def approve(context: typer.Context, day: Day = None, as_json: AsJson = False) -> None:
    """Accept a doubted bid as sound. Before the gate, one that was held is handed over."""
    from jobs.bidding import hold
    from jobs.timetable import tomorrow

    with installation(context) as here:
        _send(here, hold.approve(here, now(), day or tomorrow(now())), as_json)


def _send(
    here: "Installation",
    made: "Bid",
    as_json: bool,
    *,
    at_once: bool = False,
    shadows: bool = False,
) -> None:
    """Hand over what stands, alert any doubt, and say what happened."""
    from db.market.bids import bid_periods
    from jobs.bidding.bid import bid_shadows
    from jobs.bidding.handover import hand_over
    from jobs.bidding.hold import is_too_early

    handed = hand_over(here, now(), made.day if at_once else None)
    with here.database.reading() as session:
        position_kw = [period.power_kw for period in bid_periods(session, made)]
    if made.is_doubted:
        _alert(here)
    if shadows:
        try:
            bid_shadows(here, now(), made.day)
        except AggregatorError as error:
            logger.warning("The live bid is safe, but not its shadows. %s", error)
    lines = [f"Wrote {path}" for path in handed.files]
    if not made.is_current and made.is_doubted:
        lines.append(
            "It is on hold, and the last sound position stands. `aggregator approve` sends it."
        )
    elif not made.is_current:
        lines.append("The gate has closed, so it is not sent. Later bids are held against it.")
    elif is_too_early(here.settings, made) and not at_once:
        lines.append(
            "The day is far ahead, so it is not handed over yet. --hand-over-now sends it."
        )
    _show_bid(made, position_kw, lines, handed.files, as_json)
    if handed.failures:
        raise AggregatorError(f"The bid is stored but not handed over. {' '.join(handed.failures)}")


def _alert(here: "Installation") -> None:
    """No daemon may be running to do it."""
    from jobs.mail.queue import send_queued
    from jobs.monitoring.alerts import raise_alert
    from jobs.monitoring.checks.bids import doubted_bids

    with here.database.reading() as session:
        findings = list(doubted_bids(session, here.settings, now()))
    for finding in findings:
        raise_alert(here, now(), finding)
    try:
        if here.settings.mail.host:
            send_queued(here, now())
    except AggregatorError as error:
        logger.warning("The alert stays in the queue. %s", error)


def _show_bid(
    made: "Bid", position_kw: list[float], remarks: list[str], files: list[Path], as_json: bool
) -> None:
    from jobs.bidding.profile import Volume

    volume = Volume.of(position_kw, made.minutes)
    summary = (
        f"Bid for {made.day} with {made.method}, revision {made.revision}: "
        f"buy {volume.bought_kwh:,.0f} kWh and sell {volume.sold_kwh:,.0f} kWh "
        f"for {count(made.vehicles, 'vehicle')}."
    )
    doubt = (
        [f"{'Approved despite' if made.approved_at else 'In doubt'}: {made.doubt}"]
        if made.doubt
        else []
    )
    if made.unmet_kwh > 0.5:
        logger.warning(
            "%.0f kWh of expected driving cannot be covered; see `export parameters`.",
            made.unmet_kwh,
        )
    internal = {"id", "is_current", "settings_json", "fingerprint", "basis", "fleet_json"}
    document = made.model_dump(exclude=internal) | asdict(volume)
    document |= {"position_kw": position_kw, "files": files, "held": not made.is_current}
    show(document, printable("\n".join([summary, *doubt, *remarks])), as_json)
