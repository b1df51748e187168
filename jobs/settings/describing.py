"""The commented aggregator.toml and the reference page, both written from the settings' classes.

`python -m jobs.settings.describing docs/configuration.md` brings that page up to date.
"""

import json
import sys
from collections.abc import Iterator, Mapping
from datetime import time
from inspect import getdoc
from itertools import groupby
from pathlib import Path
from textwrap import fill
from typing import Any

from pydantic import SecretStr
from pydantic_core import to_jsonable_python

from jobs.settings.keys import Key, all_keys

_PREAMBLE = """\
# ev-aggregator's configuration. A commented key shows its default; remove the "# " to change it.
# Each key stands alone: entsoe.token = "..." means the same as token = "..." under [entsoe].
# The environment overrides this file, as in AGGREGATOR_ENTSOE__TOKEN.
# Relative paths start from this file's folder.
"""
_REFERENCE_HEADING = "## Every key\n"


def commented_toml(chosen: Mapping[str, Any]) -> str:
    """The text of a new aggregator.toml: `chosen` set, and every other key commented out.

    It opens no table, so any key or table may be appended.
    """
    lines = [_PREAMBLE]
    for table, about, keys in _tables():
        if table:
            lines += ["", _comment(f"[ {table} ]  {about}", "### "), ""]
        for key in keys:
            lines.append(_comment(key.field.description or "", "## "))
            value = _value_at(chosen, key)
            if value is None:
                lines.append(f"# {key.name} = {_default(key)}".rstrip())
            else:
                lines.append(f"{key.name} = {_toml(value)}")
            lines.append("")
    return "\n".join(lines)


def with_reference(page: str) -> str:
    """The page, with all below its reference heading written anew."""
    lines = [page.partition(_REFERENCE_HEADING)[0] + _REFERENCE_HEADING]
    for table, about, keys in _tables():
        lines += [f"### {table or 'Top level'}", "", about, ""]
        lines += ["| Key | Default | Meaning |", "|---|---|---|"]
        for key in keys:
            default = f"`{_default(key)}`" if _default(key) else "unset"
            default = "required" if key.field.is_required() else default
            meaning = (key.field.description or "").replace("|", "\\|")
            lines.append(f"| `{key.name}` | {default} | {meaning} |")
        lines.append("")
    return "\n".join(lines)


def _tables() -> Iterator[tuple[str, str, list[Key]]]:
    for table, group in groupby(all_keys(), key=lambda key: key.table):
        keys = list(group)
        yield table, " ".join((getdoc(keys[0].section) or "").split()), keys


def _value_at(values: Any, key: Key) -> Any:
    for part in key.path:
        values = values.get(part) if isinstance(values, Mapping) else None
    return values


def _default(key: Key) -> str:
    if key.field.is_required():
        return ""
    default = key.field.get_default(call_default_factory=True)
    return "" if default is None else _toml(default)


def _toml(value: Any) -> str:
    match value:
        case SecretStr():
            return _toml(value.get_secret_value())
        case time():
            return _toml(f"{value:%H:%M}")
        case Mapping():
            return "{" + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + "}"
        case _:
            return json.dumps(to_jsonable_python(value), ensure_ascii=False)


def _comment(text: str, marker: str) -> str:
    return fill(text, 100, initial_indent=marker, subsequent_indent=marker)


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.write_text(with_reference(target.read_text("utf-8")), "utf-8")
