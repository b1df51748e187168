"""Commands that bid."""

import logging
from datetime import date
from typing import Annotated

import typer

from aggregator.errors import AggregatorError
from aggregator.methods.names import MethodChoice
from aggregator.moved import keep_old_names
from jobs.cli.common import AsJson, day_option, installation, now, show
from jobs.common.phrases import count

logger = logging.getLogger(__name__)
app = typer.Typer()
keep_old_names(__name__)


@app.command()
def bid(
    context: typer.Context,
    day: Annotated[
        date | None, day_option("--day", "The delivery day; by default tomorrow.")
    ] = None,
    method: Annotated[
        MethodChoice | None, typer.Option(help="By default the configured one.")
    ] = None,
    shadows: Annotated[bool, typer.Option(help="Then make any missing shadow bids.")] = True,
    as_json: AsJson = False,
) -> None:
    """Make or revise the live bid, and hand it over. Refused after the gate."""
    from db.bids import bid_periods
    from jobs.bidding import bid as job
    from jobs.bidding.handover import hand_over

    with installation(context) as here:
        stored = job.bid(here, now(), day, method)
        handed = hand_over(here, now())
        with here.database.reading() as session:
            position_kw = [period.power_kw for period in bid_periods(session, stored)]
        if shadows:
            try:
                job.bid_shadows(here, now(), stored.day)
            except AggregatorError as error:
                logger.warning("The live bid is safe, but not its shadows. %s", error)
    bought_kwh = sum(max(power, 0) for power in position_kw) * stored.minutes / 60
    sold_kwh = sum(max(-power, 0) for power in position_kw) * stored.minutes / 60
    lines = [
        f"Bid for {stored.day} with {stored.method}, revision {stored.revision}: "
        f"buy {bought_kwh:,.0f} kWh and sell {sold_kwh:,.0f} kWh "
        f"for {count(stored.vehicles, 'vehicle')}.",
        *(f"Wrote {path}" for path in handed.files),
    ]
    if stored.unmet_kwh > 0.5:
        logger.warning(
            "%.0f kWh of expected driving cannot be covered; see `export parameters`.",
            stored.unmet_kwh,
        )
    document = stored.model_dump(exclude={"id", "is_current", "settings_json", "fingerprint"})
    document |= {"bought_kwh": bought_kwh, "sold_kwh": sold_kwh, "position_kw": position_kw}
    show(document | {"files": handed.files}, "\n".join(lines), as_json)
    if handed.failures:
        raise AggregatorError(f"The bid is stored but not handed over. {' '.join(handed.failures)}")
