"""Every key of the configuration, found by walking the `SettingsTable` classes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

from pydantic.fields import FieldInfo

from jobs.settings.root import Settings
from jobs.settings.section import SettingsTable
from jobs.settings.tariffs import ENTRIES
from jobs.settings.windows import WindowSettings

ENVIRONMENT_PREFIX = "AGGREGATOR_"
NESTING = "__"


@dataclass(frozen=True)
class Key:
    path: tuple[str, ...]
    field: FieldInfo
    section: type[SettingsTable]

    @property
    def name(self) -> str:
        return ".".join(self.path)

    @property
    def table(self) -> str:
        return ".".join(self.path[:-1])

    @property
    def variable(self) -> str:
        return variable_name(self.path)

    def value(self, settings: Settings) -> Any:
        return reduce(getattr, self.path, settings)

    def value_in(self, values: Any) -> Any:
        """Its value in nested dictionaries, or None."""
        for part in self.path:
            values = values.get(part) if isinstance(values, Mapping) else None
        return values


def all_keys(section: type[SettingsTable] = Settings, path: tuple[str, ...] = ()) -> Iterator[Key]:
    """A section's own keys, then those of each section within it."""
    inner = {}
    for name, field in section.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, SettingsTable):
            inner[name] = field.annotation
        else:
            yield Key((*path, name), field, section)
    for name, table in inner.items():
        yield from all_keys(table, (*path, name))


def tariff_keys() -> Iterator[Key]:
    """The keys within `tariffs`. Those that every kind of entry has come once, under `*`."""
    shared = WindowSettings.model_fields
    for table, section in ENTRIES.items():
        for name, field in section.model_fields.items():
            if field.description and name not in shared:
                yield Key((*table.split("."), name), field, section)
    yield from all_keys(WindowSettings, ("tariffs", "*"))


def variable_name(path: tuple[str, ...]) -> str:
    return ENVIRONMENT_PREFIX + NESTING.join(path).upper()
