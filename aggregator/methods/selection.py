"""Which method `auto` bids with."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Final

DEFAULT_METHOD: Final = "hf"


@dataclass(frozen=True)
class Score:
    """A method's totals over the days on which all candidates were settled."""

    cost_eur: float
    short_kwh: float
    need_kwh: float


def choose_method(
    scores: Mapping[str, Score], incumbent: str, max_short_share: float, margin: float
) -> str:
    """The cheapest method within the shortage limit, or else the least short.

    The incumbent stays unless it is beaten by the margin, and it may exceed the limit by a tenth,
    so that two methods that are nearly level do not take turns.
    """
    if incumbent not in scores:
        return incumbent

    def is_safe(name: str) -> bool:
        limit = max_short_share * (1.1 if name == incumbent else 1)
        return scores[name].short_kwh <= limit * scores[name].need_kwh

    safe = {name: score.cost_eur for name, score in scores.items() if is_safe(name)}
    measure = safe or {name: score.short_kwh for name, score in scores.items()}
    best = min(measure, key=measure.__getitem__)
    if incumbent in measure and measure[incumbent] - measure[best] <= margin * abs(
        measure[incumbent]
    ):
        return incumbent
    return best
