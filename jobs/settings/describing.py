"""A new aggregator.toml and the reference page, both written from the settings' classes.

`python -m jobs.settings.describing docs/configuration.md` brings that page up to date.
"""

import json
import sys
from collections.abc import Iterator, Mapping
from datetime import time
from inspect import getdoc
from itertools import groupby
from pathlib import Path
from typing import Any

from pydantic import SecretStr
from pydantic_core import to_jsonable_python

from jobs.settings.keys import Key, all_keys, tariff_keys

_PREAMBLE = """\
# ev-aggregator's configuration. To set a key, remove the "# " before it.
# `aggregator settings` lists every key with its value, and docs/configuration.md explains them.
"""
# What most people set, in paragraphs. A key that has no default to show has an example.
_USUAL_KEYS: tuple[dict[str, Any], ...] = (
    {"zone": "NL", "timezone": "Europe/Amsterdam", "method": None, "feeder_kw": 500},
    {"entsoe.token": "...", "handover.outbox": None, "dispatch.steering": None},
    {
        "mail.host": "smtp.example.org",
        "mail.username": "fleet@example.org",
        "mail.password": "...",
        "mail.sender": "fleet@example.org",
        "mail.recipients": ["desk@example.org"],
    },
)
_COMMENT_COLUMN = 40
_REFERENCE_HEADING = "## Every key\n"


def commented_toml(chosen: Mapping[str, Any]) -> str:
    """The text of a new aggregator.toml: `chosen` set, and the other usual keys commented out.

    It opens no table, so any key or table may be appended.
    """
    keys = {key.name: key for key in all_keys()}
    paragraphs = [
        [_line(keys.pop(name), chosen, example) for name, example in usual.items()]
        for usual in _USUAL_KEYS
    ]
    if others := [_line(key, chosen) for key in keys.values() if key.value_in(chosen) is not None]:
        paragraphs.append(others)
    return "\n".join([_PREAMBLE, *map("".join, paragraphs)])


def _line(key: Key, chosen: Mapping[str, Any], example: Any = None) -> str:
    if (value := key.value_in(chosen)) is not None:
        setting = f"{key.name} = {toml_value(value)}"
    else:
        setting = f"# {key.name} = {toml_value(example) if example else _default(key)}"
    return f"{setting:{_COMMENT_COLUMN}}  # {key.field.description}\n"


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
        yield table, _about(keys[0]), keys
    keys = list(tariff_keys())
    yield "tariffs", _about(keys[0]), keys


def _about(key: Key) -> str:
    return " ".join((getdoc(key.section) or "").split())


def _default(key: Key) -> str:
    if key.field.is_required():
        return ""
    default = key.field.get_default(call_default_factory=True)
    return "" if default is None else toml_value(default)


def plain_value(value: Any) -> Any:
    """A setting's value in JSON's types, as the file would state it. Secrets are revealed."""
    match value:
        case SecretStr():
            return value.get_secret_value()
        case time():
            return f"{value:%H:%M}"
        case _:
            return to_jsonable_python(value)


def toml_value(value: Any) -> str:
    match plain := plain_value(value):
        case dict():
            stated = (each for each in plain.items() if each[1] is not None)
            return "{" + ", ".join(" = ".join(map(toml_value, each)) for each in stated) + "}"
        case list():
            return f"[{', '.join(map(toml_value, plain))}]"
        case _:
            return json.dumps(plain, ensure_ascii=False)


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.write_text(with_reference(target.read_text("utf-8")), "utf-8")
