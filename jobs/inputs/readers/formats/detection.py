"""Telling a file's format by its content."""

from aggregator.errors import InputError
from aggregator.zones import Zone
from jobs.inputs.readers.formats.archives import is_zip
from jobs.inputs.readers.formats.decoding import decode
from jobs.inputs.readers.formats.delimited import delimited_grids
from jobs.inputs.readers.formats.grid import Grid
from jobs.inputs.readers.formats.json_records import is_json, json_grid
from jobs.inputs.readers.formats.omie import is_omie, omie_grid
from jobs.inputs.readers.formats.workbooks import workbook_grids
from jobs.inputs.readers.options import ReadOptions

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def possible_grids(
    content: bytes, options: ReadOptions, zone: Zone, usual_header: list[str]
) -> list[Grid]:
    """Each way to read the file. `usual_header` stands in for that of an empty JSON list."""
    if is_zip(content):
        return workbook_grids(content, options.sheet)
    if content.startswith(_OLD_EXCEL):
        raise InputError("It is an old XLS file, or has a password. Save it as XLSX or CSV.")
    text = decode(content, options.encoding, zone)
    if is_json(text.text):
        return [json_grid(text, usual_header)]
    if is_omie(text.text):
        return [omie_grid(text.text, zone)]
    return delimited_grids(text)
