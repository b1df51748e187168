"""What a user can say about how a file is to be read, by flags or in a saved mapping."""

import json
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import available_timezones

from pydantic import BaseModel, ConfigDict, StringConstraints, ValidationError, field_validator

from aggregator.errors import InputError
from jobs.inputs.readers.limits import ID_CHARACTERS

Kind = Literal[
    "vehicles",
    "sessions",
    "declarations",
    "prices",
    "early-prices",
    "sites",
    "meter",
    "trades",
    "site-load",
]
DateOrder = Literal["day-first", "month-first", "year-first"]
_Name = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=ID_CHARACTERS)
]
# The options that mean something for some kinds only.
_KINDS_OF = {
    "site": ("meter", "site-load", "sessions"),
    "drawn": ("meter", "site-load"),
    "fed_in": ("meter", "site-load"),
    "charger": ("sessions",),
    "includes_chargers": ("site-load",),
}


class ReadOptions(BaseModel):
    """Whatever is None is worked out from the file. `columns` maps our names to the file's."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    kind: Kind | None = None
    timezone: str | None = None
    date_order: DateOrder | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    energy_unit: Literal["wh", "kwh", "mwh", "w", "kw", "mw"] | None = None
    price_unit: Literal["eur/mwh", "eur/kwh", "ct/kwh"] | None = None
    columns: dict[str, str] = {}
    duration_unit: Literal["d", "h", "min", "s", "ms"] | None = None
    ignore_offsets: bool | None = None
    swap_day_month: bool | None = None
    # Store the sound rows even if a large share of the file is rejected.
    partial: bool | None = None
    # Sessions that look like stored ones are of other vehicles all the same.
    new_vehicles: bool | None = None
    # Readings far beyond their site's connection or chargers are right all the same.
    trust_size: bool | None = None
    # For the rows that name none.
    site: _Name | None = None
    charger: _Name | None = None
    includes_chargers: bool | None = None
    # The channels of a meter that add to the energy from the grid, and those that take from it.
    drawn: list[str] | None = None
    fed_in: list[str] | None = None

    def check_suits(self, kind: Kind) -> None:
        """Refuse an option that this kind of file would ignore."""
        for name, kinds in _KINDS_OF.items():
            if getattr(self, name) and kind not in kinds:
                flag = name.replace("_", "-")
                raise InputError(f"It is read as {kind}, and --{flag} is for {', '.join(kinds)}.")

    @field_validator("decimal", "energy_unit", "price_unit", "duration_unit", mode="before")
    @classmethod
    def _in_any_case(cls, value: object) -> object:
        marks = {".": "point", ",": "comma"}
        return marks.get(value, value.lower()) if isinstance(value, str) else value

    @field_validator("timezone")
    @classmethod
    def _is_a_time_zone(cls, name: str | None) -> str | None:
        if name is None:
            return None
        for known in available_timezones():
            if known.lower() == name.lower():
                return known
        raise ValueError(f"{name!r} is not a time zone; write it like Europe/Oslo or UTC")

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, name: str | None) -> str | None:
        try:
            b"text".decode(name or "ascii", errors="replace")
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is not an encoding; write it like cp1250") from None
        return name


def combine_options(mapping: Path | None, **flags: Any) -> ReadOptions:
    """The saved mapping, overridden by the flags that were given."""
    saved = _validated(_read_mapping(mapping), f"In {mapping}, ") if mapping else ReadOptions()
    given = {name: value for name, value in flags.items() if value is not None}
    columns = saved.columns | given.pop("columns", {})
    return _validated(saved.model_dump() | given | {"columns": columns}, "--")


def save_mapping(options: ReadOptions, path: Path) -> None:
    def line(key: str, value: str) -> str:
        return f"{key} = {json.dumps(value, ensure_ascii=False)}\n"

    values = options.model_dump(exclude_none=True, exclude={"columns"})
    text = "".join(map(line, values, values.values())) + "\n[columns]\n"
    text += "".join(map(line, options.columns, options.columns.values()))
    path.write_text(text, encoding="utf-8")


def _read_mapping(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read the mapping {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"The mapping {path} is not TOML in UTF-8: {error}.") from None


def _validated(values: dict[str, Any], prefix: str) -> ReadOptions:
    try:
        return ReadOptions.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        name = str(problem["loc"][0])
        name = name.replace("_", "-") if prefix == "--" else name
        message = problem["msg"].removeprefix("Value error, ")
        raise InputError(f"{prefix}{name}: {message}.") from None
