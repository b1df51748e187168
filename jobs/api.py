"""The Python interface, for notebooks. docs/python.md describes it; these names are kept stable."""

from datetime import UTC, date, datetime
from io import BytesIO

import pandas as pd

from aggregator.methods import registry
from aggregator.methods.brief import Brief, Plan
from aggregator.methods.names import MethodName
from aggregator.model.terms import Terms
from db.reporting.exports import Selection
from jobs import initialise as initialising
from jobs.bidding import bid as bidding
from jobs.common.arguments import checked
from jobs.common.spreadsheet_text import unprotect
from jobs.exports.job import export
from jobs.inputs import imports
from jobs.inputs.imports import ReadOptions
from jobs.installation import Installation, open_installation
from jobs.reports import compare
from jobs.research import cases
from jobs.settlement import backfill as backfilling
from jobs.settlement import closing
from jobs.settlement import settle as settling
from jobs.sizing import sizing

__all__ = [
    "Brief",
    "Installation",
    "Plan",
    "ReadOptions",
    "Terms",
    "backfill",
    "best_plan",
    "bid",
    "close_month",
    "comparison",
    "import_declarations",
    "import_early_prices",
    "import_meter",
    "import_prices",
    "import_sessions",
    "import_site_load",
    "import_sites",
    "import_trades",
    "import_vehicles",
    "initialise",
    "now",
    "open_installation",
    "read_case",
    "settle",
    "size",
    "table",
]

initialise = checked(initialising.initialise)
import_vehicles = checked(imports.import_vehicles)
import_sessions = checked(imports.import_sessions)
import_declarations = checked(imports.import_declarations)
import_prices = checked(imports.import_prices)
import_early_prices = checked(imports.import_early_prices)
import_sites = checked(imports.import_sites)
import_meter = checked(imports.import_meter)
import_site_load = checked(imports.import_site_load)
import_trades = checked(imports.import_trades)
bid = checked(bidding.bid)
settle = checked(settling.settle)
backfill = checked(backfilling.backfill)
size = checked(sizing.size, site=str, scale=float, sizes_kw=list[float])
close_month = checked(closing.close_month)
comparison = checked(compare.comparison)
read_case = checked(cases.read_case)
best_plan = checked(registry.best_plan, method=MethodName)


def now() -> datetime:
    return datetime.now(UTC)


@checked
def table(
    installation: Installation,
    name: str,
    first: date | None = None,
    last: date | None = None,
    method: str | None = None,
    kind: str | None = None,
) -> pd.DataFrame:
    """What `aggregator export NAME` prints."""
    content = b"".join(export(installation, name, Selection(first, last, method, kind)))
    frame = pd.read_csv(
        BytesIO(content), converters=dict.fromkeys(("vehicle_id", "site", "trade_id"), unprotect)
    )
    for column in frame.columns.intersection(["start_utc", "end_utc", "plug_in", "plug_out"]):
        frame[column] = pd.to_datetime(frame[column], utc=True)
    return frame
