"""Results on their way to the tables. Workers make these without loading the database layer."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any


@dataclass(frozen=True)
class DayRecord:
    """A bid or a settlement: its own row, and the columns of its period and vehicle rows."""

    fields: Mapping[str, Any]
    periods: Mapping[str, Any]
    vehicles: Mapping[str, Any]
    sites: Mapping[str, Any] = field(default_factory=dict)

    def with_fields(self, **fields: Any) -> "DayRecord":
        return replace(self, fields={**self.fields, **fields})

    def beside(self, *others: "DayRecord") -> "DayRecord":
        """With their fields, and their columns for the same sites."""
        fields, sites = dict(self.fields), dict(self.sites)
        for other in others:
            fields |= other.fields
            sites |= other.sites
        return replace(self, fields=fields, sites=sites)
