"""Importing files. Repeating a call changes nothing, and finishes one that was cut short."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from jobs.inputs.imports.pipeline import import_files
from jobs.inputs.imports.results import ImportResult
from jobs.inputs.readers.options import Kind, ReadOptions
from jobs.installation import Installation

__all__ = [
    "ImportResult",
    "ReadOptions",
    "import_declarations",
    "import_early_prices",
    "import_files",
    "import_meter",
    "import_prices",
    "import_sessions",
    "import_site_load",
    "import_sites",
    "import_trades",
    "import_vehicles",
]


@dataclass(frozen=True)
class _Import:
    """`import_files` for one kind of file."""

    kind: Kind

    def __call__(
        self,
        installation: Installation,
        now: datetime,
        paths: Sequence[Path | str],
        options: ReadOptions | None = None,
        **switches: Any,
    ) -> list[ImportResult]:
        options = (options or ReadOptions()).model_copy(update={"kind": self.kind})
        return import_files(installation, now, paths, options, **switches)


import_vehicles = _Import("vehicles")
import_sessions = _Import("sessions")
import_declarations = _Import("declarations")
import_prices = _Import("prices")
import_early_prices = _Import("early-prices")
import_sites = _Import("sites")
import_meter = _Import("meter")
import_site_load = _Import("site-load")
import_trades = _Import("trades")
