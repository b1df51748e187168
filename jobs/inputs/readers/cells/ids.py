"""The ids of vehicles and sites. They are text: 007 stays 007, and NA is a name."""

import re
import unicodedata

import numpy as np
import pandas as pd

from aggregator.arrays import Names
from aggregator.errors import InputError
from jobs.common.spreadsheet_text import unprotect
from jobs.inputs.readers import limits
from jobs.inputs.readers.formats.decoding import looks_misread
from jobs.inputs.readers.tables.columns import Column
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.shapes import means_nothing, visible

# What may stand beside the name of a thing, in a column that identifies it.
ID_WORDS = (
    "id uid uuid no nr number nummer name ref reference key hash hashed identifier serial "
    "nom naam nombre numero n identifiant de du la"
)
VEHICLE_ID = Column(
    "vehicle_id",
    "vehicleid vehicle vehiclename evid ev carid car vin licenseplate licenceplate registration "
    "fahrzeug fahrzeugid kennzeichen voertuig kenteken vehicule vehiculo veicolo kjoretoy fordon "
    "idtag ocppidtag authtoken token tokenid rfid rfidtag tag cardid card cardnumber "
    "userid uniqueuserid authorizeduserid user username driverid driver accountid account "
    "customerid customer nutzer benutzer gebruiker identifier kennung "
    "badge carte karte ladekarte laadpas pas tarjeta tessera utilisateur conducteur fahrer usuario",
    padding=f"{ID_WORDS} start rfid",
    never="session transaction event",
)
SITE = Column(
    "site",
    "siteid site sitename locationid location locationname depot depotid garageid garage "
    "installationid installationname standort locatie",
    is_spare=True,
)
_ROUNDED_BY_SPREADSHEET = re.compile(r"\d([.,]\d+)?E\+\d+")
# Such as #N/A and #REF!, in any language. All its rows would otherwise be one vehicle.
_SPREADSHEET_ERROR = re.compile(r"#(N/?[AVBD]|I/T|SAKNAS|[A-ZÄÖ][A-ZÄÖ/0]+[!?])")
# Exporters write ="007" so that a spreadsheet keeps the zeros.
_TEXT_FORMULA = re.compile(r'="([^"]*)"')


def read_ids(table: Table, name: str) -> Names:
    """The column's ids. Those of rows that are set aside are read too, for `erase` to find."""
    codes, written = pd.factorize(table.text(name))
    ids = _as_meant(table, written)
    problems = np.array([_problem(one) for one in ids], dtype=object)
    for problem in set(problems) - {""}:
        table.reject_cells(name, np.flatnonzero((problems == problem)[codes]), problem)
    ids[problems != ""] = ""
    _check_encoding(table, [one for one in ids if not one.isascii()])
    return np.asarray(ids[codes])


def read_site_names(table: Table) -> Names:
    """Each row's site, else that of --site, else "". A spoilt name counts as none."""
    codes, written = pd.factorize(table.text("site"))
    names = _as_meant(table, written)
    names[[means_nothing(name) or bool(_problem(name)) for name in names]] = ""
    _check_encoding(table, [one for one in names if not one.isascii()], may_stop=False)
    if told := table.options.site:
        if others := sorted(set(names) - {"", told}):
            table.notes.append(
                f"{table.titles['site']!r} names sites such as {others[0]!r}, and --site does not "
                "replace them. If it should, give --column site=none."
            )
        names[names == ""] = _normal(told)
    return np.asarray(names[codes])


def _as_meant(table: Table, written: Names) -> Names:
    is_csv = table.header.grid.separator is not None
    return np.array([_normal(_unescaped(one) if is_csv else one) for one in written], dtype=object)


def _unescaped(text: str) -> str:
    formula = _TEXT_FORMULA.fullmatch(text)
    return formula[1] if formula else unprotect(text)


def _normal(text: str) -> str:
    """One spelling for no-break spaces, and for accents, which macOS keeps apart from letters."""
    return unicodedata.normalize("NFC", visible(text)).replace("\xa0", " ")


def _problem(text: str) -> str:
    if len(text) > limits.ID_CHARACTERS:
        return f"is over {limits.ID_CHARACTERS} characters long"
    if _ROUNDED_BY_SPREADSHEET.fullmatch(text):
        return "was rounded by a spreadsheet; format the column as text"
    return "is a spreadsheet's error, not an id" if _SPREADSHEET_ERROR.fullmatch(text) else ""


def _check_encoding(table: Table, accented: list[str], *, may_stop: bool = True) -> None:
    """A guessed code page matters only where it could make one name into another."""
    encoding = table.header.grid.guessed_encoding
    if not encoding or not accented:
        return
    remedy = "Give its encoding, such as --encoding cp1250, or save it as UTF-8."
    for name in accented:
        if may_stop and looks_misread(name, encoding):
            raise InputError(f"It is not UTF-8, and as {encoding} an id reads {name!r}. {remedy}")
    table.notes.append(
        f"It is not UTF-8 and was read as {encoding}. Is {accented[0]!r} wrong? {remedy}"
    )
