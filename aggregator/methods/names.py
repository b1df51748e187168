"""The names of the bidding methods, apart from them so that `--help` loads no mathematics."""

from typing import Literal

MethodName = Literal["hf", "df", "sf", "pooled"]
MethodChoice = Literal[MethodName, "auto"]
