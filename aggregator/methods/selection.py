"""The default method, and the rule for changing methods that `auto` and the reports share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Final

DEFAULT_METHOD: Final = "hf"

# The method in use may exceed a limit by a tenth, so that two that are level do not take turns.
_LEEWAY = 1.1
# One day in this many, and at least one, counts as extreme at either end.
_DAYS_PER_EXTREME = 10


@dataclass(frozen=True)
class Score:
    """A method's totals over the days on which all candidates were settled."""

    cost_eur: float
    short_kwh: float
    need_kwh: float
    left_behind_kwh: float = 0.0


def costs_without_spikes(daily_eur: Mapping[str, Sequence[float]]) -> dict[str, float]:
    """Each method's cost over the same days, with the extreme days counted as the next most so.

    The mean of the methods and each one's excess over it are winsorised apart, so that a spike
    neither gives a method the lead nor, by raising every total, hides a lead within the margin.
    """
    means = [fmean(costs) for costs in zip(*daily_eur.values(), strict=True)]
    return {
        name: _winsorised_sum(means)
        + _winsorised_sum([cost - mean for cost, mean in zip(costs, means, strict=True)])
        for name, costs in daily_eur.items()
    }


def choose_method(
    scores: Mapping[str, Score],
    incumbent: str,
    max_short_share: float,
    margin: float,
    max_left_behind_share: float = 1.0,
) -> str:
    """The cheapest method within the limits, if it beats the incumbent by the margin.

    Energy left behind counts beyond the least that any method leaves, since no bid can lift a
    site's limit. If all that keep that limit are too short, the least short wins.
    """
    if incumbent not in scores:
        return incumbent
    least_left_kwh = min(score.left_behind_kwh for score in scores.values())

    def is_within(name: str, kwh: float, share: float) -> bool:
        return kwh <= share * scores[name].need_kwh * (_LEEWAY if name == incumbent else 1)

    serving = {
        name: score
        for name, score in scores.items()
        if is_within(name, score.left_behind_kwh - least_left_kwh, max_left_behind_share)
    }
    measure = {
        name: score.cost_eur
        for name, score in serving.items()
        if is_within(name, score.short_kwh, max_short_share)
    } or {name: score.short_kwh for name, score in serving.items()}
    best, own = min(measure, key=measure.__getitem__), measure.get(incumbent)
    return incumbent if own is not None and own - measure[best] <= margin * abs(own) else best


def _winsorised_sum(values: Sequence[float]) -> float:
    ordered = sorted(values)
    extremes = min(max(1, len(values) // _DAYS_PER_EXTREME), (len(values) - 1) // 2)
    return sum(min(max(value, ordered[extremes]), ordered[-1 - extremes]) for value in values)
