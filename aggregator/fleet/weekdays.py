"""How far a weekday is to be judged by itself, and how far by all days of its kind."""

from calendar import SATURDAY

import numpy as np

from aggregator.arrays import Bools, Floats, Ints

# Until the log shows otherwise, the days of a kind count for this many weeks of a weekday's own.
_PRIOR_WEEKS = 16.0
# A difference counts as far as it goes beyond this many standard errors.
_STANDARD_ERRORS = 2.0


def same_kind(weekday: Ints, target: int) -> Bools:
    """Working days are one kind, and weekends the other."""
    return weekday >= SATURDAY if target >= SATURDAY else weekday < SATURDAY


def own_share(figures: Floats, weekday: Ints, target: int) -> float:
    """The weight that the target weekday's own days deserve, from a row of figures for each day.

    This is empirical Bayes. It nears 1 when they stand apart from the others of their kind by more
    than a weekday varies from week to week, as a depot's Mondays do.
    """
    alike = same_kind(weekday, target)
    figures, weekday = figures[alike], weekday[alike]
    is_own, (seen, group) = weekday == target, np.unique(weekday, return_inverse=True)
    weeks, prior_weeks = int(is_own.sum()), _PRIOR_WEEKS
    if 0 < weeks < len(weekday) and len(weekday) > len(seen):
        means = np.array([figures[weekday == each].mean(axis=0) for each in seen])
        noise = ((figures - means[group]) ** 2).sum() / (len(weekday) - len(seen))
        apart = ((figures[is_own].mean(axis=0) - figures[~is_own].mean(axis=0)) ** 2).sum()
        by_chance = noise * (1 / weeks + 1 / (len(weekday) - weeks))
        if (real := apart - _STANDARD_ERRORS**2 * by_chance) > 0:
            prior_weeks = min(prior_weeks, noise / real)
    return weeks / (weeks + prior_weeks)
