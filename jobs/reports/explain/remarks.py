"""A vehicle's story in sentences."""

import numpy as np

from db.tables.settlements import Basis
from jobs.common.phrases import count
from jobs.reports.explain.stays import stay_remarks
from jobs.reports.explain.story import ActualDay, PlannedDay, Story
from jobs.reports.vehicles import reason
from jobs.reports.wording import energy, figure, money

_HOW_METHODS_PLAN = {
    "df": "K is for hf only. df plans for the mean of the past days.",
    "sf": "K is for hf only. sf buys enough for each of the past days.",
    "pooled": "K is for hf only. pooled bids for the fleet as a whole, from more days than these; "
    "the plan shown is this vehicle's part of that bid.",
}


def remarks(story: Story) -> list[str]:
    plan, actual, method = story.plan, story.actual, story.bid.method
    said = [_estimate(story, plan) if plan else "The bid has no plan for this vehicle."]
    if plan and method in _HOW_METHODS_PLAN:
        said.append(_HOW_METHODS_PLAN[method])
    if story.has_declarations:
        said.append("A declaration for this day overrides the history.")
    elif plan and story.history:
        available = np.array([past.plugged for past in story.history]) >= 0.5
        if not np.array_equal(available.any(axis=0), plan.possible):
            said.append("The log has changed since the bid, which saw another history.")
    said += stay_remarks(story)
    said.append(_settlement(actual, method) if actual else "The day is not settled yet.")
    if actual and actual.plugged[-1] == 1:
        said.append(
            "It stayed past the day's end, so most of that need counts on the day it leaves."
        )
    return said


def _estimate(story: Story, plan: PlannedDay) -> str:
    sure, uncertain = int(plan.sure.sum()), int(plan.uncertain.sum())
    hours = plan.available_periods * story.delivery.period_hours
    return (
        f"From {count(len(story.history), 'past day')}: {count(sure, 'period')} sure and "
        f"{uncertain} uncertain. K = {plan.available_periods}, so it is taken to be there for at "
        f"least {figure(hours, 1)} hours. ξ = {energy(plan.driving_kwh)}, its mean driving energy. "
        "Driving is counted from the battery, and need from the grid."
    )


def _settlement(actual: ActualDay, method: str) -> str:
    totals = actual.totals
    left = (
        "" if actual.basis == Basis.HINDSIGHT else f"{energy(totals.left_behind_kwh)} left behind, "
    )
    text = (
        f"Settled ({actual.state}, {actual.basis}): {left}"
        f"{energy(totals.short_kwh)} of what the fleet underbought, {energy(totals.surplus_kwh)} "
        f"of what it overbought, and a cost of {money(totals.cost_eur)}."
    )
    return f"{text} {reason(totals, method)}" if totals.deviates else text
