"""Checking a Python caller's arguments, as the command line checks its own."""

from collections.abc import Callable, Sequence
from datetime import date
from functools import wraps
from inspect import signature
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from pydantic import AwareDatetime, TypeAdapter, ValidationError

from aggregator.errors import InputError
from aggregator.methods.names import MethodChoice

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_TYPES_BY_NAME: dict[str, Any] = {
    "now": AwareDatetime,
    **dict.fromkeys(("day", "first", "last"), date),
    "method": MethodChoice,
    "methods": Sequence[MethodChoice],
    **dict.fromkeys(("config", "path"), Path),
    "paths": Sequence[Path],
}


def checked(function: Callable[Parameters, Result], **types: Any) -> Callable[Parameters, Result]:
    """The function, taking text for paths and days, and refusing mistakes with an `InputError`."""
    parameters, types = signature(function), _TYPES_BY_NAME | types

    @wraps(function)
    def call(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Result:
        bound = parameters.bind(*arguments, **keywords)
        given = bound.arguments
        for name in given.keys() & types:
            if given[name] is not parameters.parameters[name].default:
                given[name] = _as(types[name], name, given[name])
        if given.get("first") and given.get("last") and given["first"] > given["last"]:
            raise InputError(f"{given['first']} is after {given['last']}. Swap first and last.")
        return function(*bound.args, **bound.kwargs)

    return call


def _as(kind: Any, name: str, value: object) -> object:
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        raise InputError(f"{name}={value!r}: {error.errors()[0]['msg']}.") from None
