"""Compiling the kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Machine code that releases the GIL, kept for the next process wherever Numba can write."""
    try:
        return cast(Function, njit(cache=True, nogil=True, no_cfunc_wrapper=True)(function))
    except RuntimeError:
        return cast(Function, njit(nogil=True, no_cfunc_wrapper=True)(function))


def inner(function: Function) -> Function:
    """For what only compiled code calls. It compiles sooner, but a call from Python crashes."""
    return cast(Function, njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)(function))
