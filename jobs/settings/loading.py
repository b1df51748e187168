"""Reading the configuration. The environment wins over secret files, and they over the TOML."""

import logging
import os
import tomllib
from dataclasses import dataclass
from difflib import get_close_matches
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar

from pydantic import SecretStr, ValidationError
from pydantic_core import ErrorDetails
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError
from sqlalchemy import URL

from aggregator.errors import InputError
from db.access.database import parse_url, sqlite_file
from jobs.common.redaction import conceal
from jobs.settings.keys import ENVIRONMENT_PREFIX, NESTING, all_keys, variable_name
from jobs.settings.root import Settings
from jobs.settings.section import SettingsTable
from jobs.settings.tariff_doubts import doubted_figures
from jobs.settings.tariff_mistakes import tariff_mistake

logger = logging.getLogger(__name__)

Values = dict[str, Any]
AnySection = TypeVar("AnySection", bound=SettingsTable)


class _Environment(Settings, BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=ENVIRONMENT_PREFIX, env_nested_delimiter=NESTING, env_ignore_empty=True
    )


@dataclass(frozen=True)
class SettingsLayer:
    """What one source sets. The environment has no path."""

    source: str
    path: Path | None
    values: Values


def load_settings(path: Path) -> Settings:
    return complete_settings(_read_toml(path), path)


def complete_settings(written: Values, path: Path) -> Settings:
    """The settings that hold if the file at `path` says `written`."""
    _warn_of_misspelt_variables()
    values = reduce(_merged, (layer.values for layer in _layers(written, path)))
    settings = anchor_settings(validate_settings(values, path), path.absolute().parent)
    conceal_secrets(settings)
    for doubt in doubted_figures(settings):
        logger.warning("%s: %s", path, doubt)
    return settings


def read_layers(path: Path) -> list[SettingsLayer]:
    """The sources of the settings, each of which overrides those before it."""
    return _layers(_read_toml(path), path)


def _layers(written: Values, path: Path) -> list[SettingsLayer]:
    environment = _read_environment()
    folders = _secret_folders(_merged(written, environment), path.absolute().parent)
    return [
        SettingsLayer("file", path, written),
        *(SettingsLayer("secrets", folder, _read_secrets(folder)) for folder in folders),
        SettingsLayer("environment", None, environment),
    ]


def validate_settings(values: Values, path: Path) -> Settings:
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        problems = [_problem(details, path) for details in error.errors(include_input=False)]
        raise InputError("\n".join(dict.fromkeys(problems))) from None


def anchor_settings(settings: Settings, folder: Path) -> Settings:
    """The settings with every relative path, the SQLite file's too, taken from `folder`."""
    url = _database_url(settings)
    if file := sqlite_file(url):
        url = url.set(database=str(_located(file, folder)))
    located = SecretStr(url.render_as_string(hide_password=False))
    return _anchored(settings, folder).model_copy(update={"database_url": located})


def _anchored(section: AnySection, folder: Path) -> AnySection:
    update: Values = {}
    for name, value in section:
        if isinstance(value, Path):
            update[name] = _located(value, folder)
        elif isinstance(value, SettingsTable):
            update[name] = _anchored(value, folder)
    return section.model_copy(update=update)


def _located(path: Path, folder: Path) -> Path:
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise InputError(f"The path {path} names no user's home. Write it in full.") from None


def _read_toml(path: Path) -> Values:
    try:
        content = path.read_bytes()
        is_utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        return tomllib.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except FileNotFoundError:
        raise InputError(
            f"There is no {path}. Run `aggregator init --zone NL` with your zone, "
            "or name the file with --config."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read the configuration {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in quotes, and set each key once."
        ) from None


def _warn_of_misspelt_variables() -> None:
    known = [key.variable for key in all_keys()] + [f"{ENVIRONMENT_PREFIX}CONFIG"]
    for name in os.environ:
        is_stray = name.startswith(ENVIRONMENT_PREFIX) and name not in known
        if is_stray and (close := get_close_matches(name, known, 1, cutoff=0.9)):
            logger.warning("%s is not a setting. Did you mean %s?", name, close[0])


def _read_environment() -> Values:
    try:
        return EnvSettingsSource(_Environment)()
    except SettingsError as error:
        raise InputError(
            f'In the environment: {error}. Write a list as JSON, such as ["hf", "df"].'
        ) from None


def _secret_folders(values: Values, folder: Path) -> list[Path]:
    folders = []
    if isinstance(named := values.get("secrets_folder"), str):
        folders.append(_located(Path(named), folder))
        if not folders[0].is_dir():
            raise InputError(f"secrets_folder {folders[0]} is not a folder. Create it.")
    if credentials := os.environ.get("CREDENTIALS_DIRECTORY"):
        folders.append(Path(credentials))
    return folders


def _read_secrets(folder: Path) -> Values:
    """Settings from files named like their variables, in any case, with or without the prefix."""
    keys = {key.variable: key for key in all_keys()}
    values: Values = {}
    for file in sorted(folder.iterdir()):
        name = ENVIRONMENT_PREFIX + file.name.upper().removeprefix(ENVIRONMENT_PREFIX)
        if name in keys and (text := file.read_text("utf-8-sig", "replace").strip()):
            value: Any = text
            for part in reversed(keys[name].path):
                value = {part: value}
            values = _merged(values, value)
    return values


def _merged(base: Values, overrides: Values) -> Values:
    merged = dict(base)
    for name, value in overrides.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(name), dict)
        merged[name] = _merged(base[name], value) if both_tables else value
    return merged


def _problem(details: ErrorDetails, path: Path) -> str:
    if details["loc"][:1] == ("tariffs",):
        variable = variable_name(("tariffs",))
        return f"{variable if os.environ.get(variable) else path}: {tariff_mistake(details)}"
    names = [key.name for key in all_keys()]
    location = tuple(str(part) for part in details["loc"])
    name = ".".join(location)
    # pydantic appends list positions and the members of a union.
    name = next((known for known in names if name.startswith(f"{known}.")), name)
    variable = variable_name(tuple(name.split(".")))
    source = variable if os.environ.get(variable) else path
    if details["type"] == "extra_forbidden":
        word = name.rpartition(".")[2]
        remedy = f"Move {word} above the first [table]." if word in names else None
        return f"{source}: {name} is not a setting. {remedy or suggestion(name, 'Remove it.')}"
    if details["type"] == "tuple_type":
        return f'{source}: {name}: Write a list, such as ["one", "two"].'
    return f"{source}: {name}: {details['msg'].removeprefix('Value error, ').rstrip('.')}."


def suggestion(name: str, otherwise: str) -> str:
    """The key or table that was likely meant by a name that is neither."""
    names, word = [key.name for key in all_keys()], name.rpartition(".")[2]
    elsewhere = [known for known in names if known.endswith(f".{word}")]
    tables = [known.partition(".")[0] for known in names]
    close = elsewhere or get_close_matches(name, names + tables, 1)
    return f"Did you mean {close[0]}?" if close else otherwise


def _database_url(settings: Settings) -> URL:
    return parse_url(settings.database_url.get_secret_value())


def conceal_secrets(settings: Settings) -> None:
    conceal(_database_url(settings).password or "")
    for key in all_keys():
        if isinstance(value := key.value(settings), SecretStr) and key.name != "database_url":
            conceal(value.get_secret_value())
