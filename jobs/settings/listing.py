"""Every setting in force, with where its value came from and with secrets hidden."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from aggregator.errors import InputError
from db.access.database import parse_url
from jobs.common.redaction import MASK, redact
from jobs.settings.describing import plain_value, toml_value
from jobs.settings.keys import Key, all_keys
from jobs.settings.loading import load_settings, read_layers, suggestion

_VALUE_COLUMNS = 28


@dataclass(frozen=True)
class SettingInForce:
    """`source` is default, file, secrets or environment, and `place` its path or variable."""

    key: str
    value: Any
    source: str
    place: str | None
    description: str | None


def list_settings(config: Path, name: str | None = None) -> list[SettingInForce]:
    """The settings that the file at `config` leads to: all, or the key or table with that name."""
    keys = [key for key in all_keys() if name in (None, key.name, key.table)]
    if name is not None and not keys:
        raise InputError(f"{name} is not a setting. {suggestion(name, 'Leave it out to see all.')}")
    settings, layers = load_settings(config), read_layers(config)
    listed, tariffs = [], settings.model_dump(include={"tariffs"})["tariffs"]
    for key in keys:
        layer = next((each for each in layers[::-1] if key.value_in(each.values) is not None), None)
        source = layer.source if layer else "default"
        place = str(layer.path or key.variable) if layer else None
        value = _shown(key, key.value(settings) if key.name != "tariffs" else tariffs)
        listed.append(SettingInForce(key.name, value, source, place, key.field.description))
    return listed


def as_text(listed: list[SettingInForce]) -> str:
    width, lines = max(len(each.key) for each in listed), []
    for each in listed:
        value = "unset" if each.value is None else toml_value(each.value)
        source = f"{each.source} {each.place}" if each.place else each.source
        lines.append(f"{each.key:{width}}  {value:{_VALUE_COLUMNS}}  {source}")
    return "\n".join(lines)


def _shown(key: Key, value: Any) -> Any:
    if key.name == "database_url":
        return redact(parse_url(value.get_secret_value()).render_as_string(hide_password=True))
    return MASK if isinstance(value, SecretStr) else _redacted(plain_value(value))


def _redacted(value: Any) -> Any:
    """A secret may also stand in a plain setting, such as among a command's arguments."""
    if isinstance(value, list):
        return list(map(_redacted, value))
    return redact(value) if isinstance(value, str) else value
