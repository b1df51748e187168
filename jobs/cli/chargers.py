"""Commands for the chargers that connect over OCPP."""

import csv
import sys
from dataclasses import asdict, astuple
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from aggregator.errors import InputError
from jobs.cli.common import AsJson, installation, now, show

if TYPE_CHECKING:
    from jobs.dispatch.channels.ocpp.accounts import ChargerLogin

app = typer.Typer()
charger = typer.Typer(no_args_is_help=True, help="The chargers that connect over OCPP.")
app.add_typer(charger, name="charger")

_ID_HELP = "The id with which the charger connects."
ChargerId = Annotated[str, typer.Argument(metavar="ID", help=_ID_HELP)]
Site = Annotated[str | None, typer.Option(help="The site whose limit it is behind.")]
Unit = Annotated[Literal["A", "W", "auto"] | None, typer.Option(help="The unit of its limits.")]
Kind = Annotated[
    Literal["absolute", "relative", "auto"] | None, typer.Option(help="The kind of its profiles.")
]
Phases = Annotated[
    Literal["1", "2", "3", "dc", "auto"] | None,
    typer.Option(help="The phases that it is wired to."),
]
KeepSettings = Annotated[
    bool | None,
    typer.Option("--keep-settings/--change-settings", help="Whether to leave its settings alone."),
]


@charger.command()
def add(
    context: typer.Context,
    charger_id: Annotated[str | None, typer.Argument(metavar="ID", help=_ID_HELP)] = None,
    site: Site = None,
    file: Annotated[
        Path | None, typer.Option(help="Add many: charger_id, and optionally site and password.")
    ] = None,
    unit: Unit = None,
    kind: Kind = None,
    phases: Phases = None,
    keep_settings: KeepSettings = None,
    as_json: AsJson = False,
) -> None:
    """Let a charger connect, and show the URL and the password to type into it."""
    from jobs.dispatch.channels.ocpp.accounts import add_chargers
    from jobs.inputs.readers.kinds.chargers import NewCharger, read_chargers

    if (charger_id is None) == (file is None):
        raise InputError("Give either a charger's id or --file.")
    site = (site or "").strip() or None
    with installation(context) as here:
        wanted = (
            read_chargers(file, here.calendar, site)
            if file
            else [NewCharger(charger_id or "", site)]
        )
        logins = add_chargers(here, wanted, **_options(unit, kind, phases, keep_settings))
    if not file:
        show(asdict(logins[0]), _instructions(logins[0]), as_json)
    elif as_json:
        show([asdict(each) for each in logins], "", as_json)
    else:
        from jobs.common.spreadsheet_text import protect

        rows = [
            ("charger_id", "url", "password"),
            *(map(protect, astuple(each)) for each in logins),
        ]
        csv.writer(sys.stdout, lineterminator="\n").writerows(rows)


@charger.command("set")
def change(
    context: typer.Context,
    charger_id: ChargerId,
    site: Site = None,
    unit: Unit = None,
    kind: Kind = None,
    phases: Phases = None,
    keep_settings: KeepSettings = None,
    new_password: Annotated[
        bool, typer.Option("--new-password", help="Replace its password.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Change a charger's site or password, or how its profiles are written."""
    from jobs.dispatch.channels.ocpp.accounts import change_charger

    options = _options(unit, kind, phases, keep_settings)
    if site is not None:
        options["site"] = site.strip() or None
    with installation(context) as here:
        login = change_charger(here, charger_id, new_password=new_password, **options)
    document = asdict(login) if login else {"charger_id": charger_id}
    show(document, _instructions(login) if login else f"{charger_id} is changed.", as_json)


@charger.command("list")
def list_all(context: typer.Context, as_json: AsJson = False) -> None:
    """Show each charger's site, connection, status, power and last answer to a profile."""
    from jobs.dispatch.channels.ocpp.accounts import list_chargers

    with installation(context) as here:
        found = list_chargers(here)
    table = [["Charger", "Site", "Connection", "Status", "kW", "Default kW", "Last answer"]]
    for each in found:
        offline = (
            f"offline since {each['seen_utc']:%F %R} UTC" if each["seen_utc"] else "never seen"
        )
        link = f"connected, OCPP {each['version']}" if each["connected"] else offline
        powers = (
            None if each[kw] is None else f"{each[kw]:.1f}" for kw in ("power_kw", "default_kw")
        )
        cells = each["charger_id"], each["site"], link, each["status"], *powers, each["last_answer"]
        table.append([cell or "-" for cell in cells])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    show(found, "\n".join(lines) if found else "No charger has been added.", as_json)


@charger.command()
def remove(context: typer.Context, charger_id: ChargerId) -> None:
    """Clear our profiles from a charger, and shut it out. Its sessions stay in the log."""
    from jobs.dispatch.channels.ocpp.accounts import remove_charger

    with installation(context) as here:
        is_gone = remove_charger(here, now(), charger_id)
    print(f"{charger_id} is removed.")
    if not is_gone:
        print("It is let in once more, only to have our profiles cleared.")
        print("If it is gone for good, remove it again.")


@charger.command()
def simulate(
    out: Annotated[Path, typer.Option(help="The trial's folder.")] = Path("aggregator-trial"),
    port: Annotated[int, typer.Option(min=1, max=65535, help="The trial's ocpp.port.")] = 8480,
) -> None:
    """Run simulated chargers on loopback, and set up a folder to steer them from."""
    from jobs.research.steering_trial import run_ocpp_trial

    for line in run_ocpp_trial(out, port, now):
        print(line, flush=True)


def _options(
    unit: str | None, kind: str | None, phases: str | None, keeps_settings: bool | None
) -> dict[str, Any]:
    """Those that were given, as they are stored."""
    stored: dict[object, object] = {"auto": None, "absolute": "Absolute", "relative": "Relative"}
    stored |= {"dc": 0, "1": 1, "2": 2, "3": 3}
    given = {"unit": unit, "kind": kind, "phases": phases, "keeps_settings": keeps_settings}
    return {name: stored.get(value, value) for name, value in given.items() if value is not None}


def _instructions(login: "ChargerLogin") -> str:
    return (
        "Type these into the charger. The password is not shown again.\n\n"
        f"  URL       {login.url}\n  User      {login.charger_id}\n  Password  {login.password}\n\n"
        f"Where it asks for an AuthorizationKey in hexadecimal: {login.password.encode().hex()}\n"
        "Where it adds its id to the URL by itself, leave the last part out."
    )
