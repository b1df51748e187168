"""Commands that need no installation."""

from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import typer

from aggregator.methods.names import MethodName
from jobs.cli.common import AsJson, check_range, day_option, now, show

app = typer.Typer()


@app.command()
def solve(
    file: Annotated[Path, typer.Argument(metavar="CASE.json", help="One day's instance.")],
    method: Annotated[MethodName, typer.Option(help="The method to bid with.")] = "hf",
    settle: Annotated[
        bool, typer.Option("--settle", help="Solve the feasibility problem of its position.")
    ] = False,
    engine: Annotated[
        Literal["auto", "cbc"],
        typer.Option(envvar="AGGREGATOR_SOLVER__ENGINE", help="cbc takes no shortcut."),
    ] = "auto",
    workers: Annotated[
        int | None,
        typer.Option(min=1, envvar="AGGREGATOR_SOLVER__WORKERS", help="By default all cores."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Solve one instance from a file, for research and replay."""
    from jobs.research.cases import read_case, settle_case, solve_case
    from jobs.workers.executors import Compute

    case = read_case(file)
    with Compute(shortcuts=engine == "auto", gap=2e-5, workers=workers).solver() as solver:
        result = settle_case(case, solver) if settle else solve_case(case, method, solver)
    show(result, "\n".join(f"{name}: {value}" for name, value in result.items()), as_json)


@app.command()
def study(
    prices: Annotated[
        list[Path] | None,
        typer.Option(help="Spain's day-ahead prices. Without this they are fetched from ENTSO-E."),
    ] = None,
    out: Annotated[Path, typer.Option(help="Its folder. A stopped study resumes there.")] = Path(
        "aggregator-study"
    ),
    vehicles: Annotated[int, typer.Option(min=1, help="How many commuters to generate.")] = 100,
    first: Annotated[date | None, day_option("--from", "By default 2018-02-01.")] = None,
    last: Annotated[date | None, day_option("--to", "By default 2018-05-31.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other commuters.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Repeat the paper's case study on generated commuters: DF, SF, HF, K ± 5 and feeder limits."""
    from jobs.reports.comparison_table import as_records, as_text
    from jobs.research import study as job

    design = job.Design(vehicles, first or job.Design.first, last or job.Design.last, seed)
    check_range(design.first, design.last)
    tables = job.run_study(design, prices or [], out, now())
    text = "\n\n".join(f"{title}\n{as_text(table)}" for title, table in tables.items())
    document = {title: as_records(table) for title, table in tables.items()}
    show(document, f"The fleet is generated; the prices are not.\n\n{text}", as_json)
