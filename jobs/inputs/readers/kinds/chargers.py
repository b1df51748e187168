"""A list of chargers to add."""

import re
from dataclasses import dataclass
from pathlib import Path

from aggregator.calendar import Calendar
from aggregator.errors import InputError
from jobs.common.logs import printable
from jobs.inputs.readers.cells.ids import SITE, read_ids, read_site_names
from jobs.inputs.readers.formats.archives import open_file
from jobs.inputs.readers.options import ReadOptions
from jobs.inputs.readers.tables.columns import Column
from jobs.inputs.readers.tables.layout import Layout
from jobs.inputs.readers.tables.reading import read_table

_ALIASES = "chargerid charger chargepointid chargeboxid chargingstationid stationid identity id"
CHARGERS = Layout(
    "chargers",
    (Column("charger_id", _ALIASES), SITE, Column("password", "password authorizationkey")),
    required=(("charger_id",),),
    is_log=False,
)
_REMEDY = "Save it as UTF-8, with the columns charger_id and optionally site and password."
_LONGEST_ID = 48
_PASSWORD_LENGTHS = range(16, 65)


@dataclass(frozen=True)
class NewCharger:
    """Without a password, it is given one."""

    charger_id: str
    site: str | None = None
    password: str | None = None

    def __post_init__(self) -> None:
        name, password = self.charger_id, self.password
        if (
            not (name.strip(". ") and name == name.strip() and name.isprintable())
            or name[_LONGEST_ID:]
        ):
            remedy = f"Give 1 to {_LONGEST_ID} printable characters."
            raise InputError(f"{name[:60]!r} is no charger id. {remedy}")
        if password and not (len(password) in _PASSWORD_LENGTHS and password.isprintable()):
            raise InputError(f"The password of {name!r} must have 16 to 64 characters.")
        if self.site and not self.site.isprintable():
            raise InputError(f"The site of {name!r} holds a control character. Correct its name.")


def read_chargers(path: Path, calendar: Calendar, usual_site: str | None) -> list[NewCharger]:
    """Every row, or an error that names the first faulty one."""
    found: dict[str, NewCharger] = {}
    place = str(path)
    try:
        table = read_table(open_file(path).content, CHARGERS, ReadOptions(), calendar)
        columns = read_ids(table, "charger_id"), read_site_names(table), table.text("password")
        for row, (name, site, password) in enumerate(zip(*columns, strict=True)):
            place = f"{path}, line {table.lines[row]}"
            if table.verdicts.rejected[row]:
                raise InputError(f"{table.verdicts.reasons[row]}.")
            if table.verdicts.good[row]:
                charger = NewCharger(name, site or usual_site, password or None)
                if found.setdefault(name, charger) != charger:
                    raise InputError(f"{name!r} is in an earlier row too. Keep one of them.")
        if not found:
            raise InputError("It lists no charger.")
    except InputError as error:
        # The remedies that are flags of `import` do not apply here.
        said = re.sub(r"[A-Z][^.]* --(column|encoding)\b.*", _REMEDY, str(error))
        raise InputError(printable(f"{place}: {said} Nothing was added.")) from None
    return list(found.values())
