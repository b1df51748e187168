"""From a document to its page, its e-mail and its files."""

import re
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape
from markupsafe import Markup, escape

from db.tables.reports import ReportEdition
from jobs.common.files import write_atomically
from jobs.common.redaction import redact
from jobs.exports.writing import ExportTable, as_csv
from jobs.reports.document import Chart, Document, Section
from jobs.reports.wording import one_line

# Mail servers commonly refuse messages from 10 MB, and encoding adds a third.
_LARGEST_ATTACHMENT_BYTES = 1_000_000
_CODE_STYLE = "font-family:Menlo,Consolas,monospace;font-size:0.87em;"


@dataclass(frozen=True)
class Report:
    """A report in all its forms.

    `page` is HTML that needs nothing else. The mail is `subject`, `text` and `mail_html`, which
    refers to `images` by their content ids. `files` are CSV, by file name. `edition` holds the
    figures of a settled day, to be stored when its report is saved.
    """

    name: str
    subject: str
    text: str
    page: str
    mail_html: str
    images: Mapping[str, bytes]
    files: Mapping[str, bytes]
    edition: ReportEdition | None = None

    @property
    def attachments(self) -> dict[str, bytes]:
        return _small_enough_to_mail(self.files)


def render(name: str, document: Document, tables: Mapping[str, ExportTable]) -> Report:
    files = {f"{name}-{topic}.csv": b"".join(as_csv(table)) for topic, table in tables.items()}
    charts = [section.chart for section in document.sections if section.chart]
    unattached = sorted(files.keys() - _small_enough_to_mail(files).keys())

    def content_id(chart: Chart) -> str:
        return f"{name}.{chart.name}@ev-aggregator.invalid"

    def fill(template: str, **values: object) -> str:
        return _templates().get_template(template).render(document=document, **values)

    return Report(
        name=name,
        subject=redact(document.subject),
        text=redact(fill("report.txt")),
        page=fill("page.html", report_name=name, files=files, source=_data_url),
        mail_html=fill("mail.html", unattached=unattached, source=lambda c: f"cid:{content_id(c)}"),
        images={content_id(chart): chart.png for chart in charts},
        files=files,
    )


def write_report(report: Report, folder: Path) -> Path:
    """Write the CSV files and then the page, whose path is returned."""
    for name, content in report.files.items():
        write_atomically(folder / name, content)
    page = folder / f"{report.name}.html"
    write_atomically(page, report.page.encode())
    return page


def _text_table(section: Section) -> list[str]:
    """The section's table as aligned lines, each row's note after it."""
    rows = [section.header, *([one_line(row.name), *row.figures] for row in section.rows)]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    notes = ["", *(row.note for row in section.rows)]
    return [
        "  ".join([name.ljust(first), *map(str.rjust, figures, widths), note]).rstrip()
        for (name, *figures), note in zip(rows, notes, strict=True)
    ]


def _small_enough_to_mail(files: Mapping[str, bytes]) -> dict[str, bytes]:
    return {name: csv for name, csv in files.items() if len(csv) <= _LARGEST_ATTACHMENT_BYTES}


def _data_url(chart: Chart) -> str:
    return f"data:image/png;base64,{b64encode(chart.png).decode()}"


def _prose(text: str) -> Markup:
    """Secrets masked, commands set apart, and each figure kept on one line with its unit."""
    html = re.sub(r"(?<=\d) (?=kWh|MWh|€)", "\N{NO-BREAK SPACE}", str(escape(redact(text))))
    return Markup(re.sub(r"`([^`]+)`", rf'<code style="{_CODE_STYLE}">\1</code>', html))


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("jobs.reports"),
        autoescape=select_autoescape(),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(prose=_prose, one_line=one_line, text_table=_text_table)
    return environment
