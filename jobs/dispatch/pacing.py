"""Which profiles to send, and when, so that those in force never add up to more than a limit.

Arrays have a row for each open session and a column for each quarter-hour, and hold no more than
each charger's top power.
"""

import numpy as np

from aggregator.arrays import Bools, Floats, Ints
from jobs.dispatch.fitting import TOLERANCE_KW, Connections


def hold_switches(wanted_kw: Floats) -> Floats:
    """The plan, with no start or stop in the second quarter-hour.

    The next dispatch makes that switch. Were the charger to make it by itself, seconds earlier,
    every change of mind would cost the car an interruption.
    """
    now_kw, next_kw = wanted_kw[:, 0], wanted_kw[:, 1]
    switches = (np.abs(now_kw) > TOLERANCE_KW) != (np.abs(next_kw) > TOLERANCE_KW)
    held_kw = wanted_kw.copy()
    held_kw[:, 1] = np.where(switches, now_kw.clip(0), next_kw)
    return held_kw


def outdated(
    wanted_kw: Floats, expected_kw: Floats, asked: Bools, forced: Bools, connections: Connections
) -> Bools:
    """Which sessions need their new profile.

    Those `asked` about do if it differs before the next dispatch is through, or if the old one
    ends in a pause. Any does whose old profile would not fit beside the others' new ones.
    """
    differs = (np.abs(wanted_kw - expected_kw)[:, :2] > TOLERANCE_KW).any(axis=1)
    is_stranded = (expected_kw[:, -1] <= 0) & (wanted_kw[:, -1] > 0)
    due = forced | (asked & (differs | is_stranded))
    is_over = connections.is_over(np.where(due[:, None], wanted_kw, expected_kw).clip(0))
    return np.asarray(due | (is_over & (expected_kw > wanted_kw + TOLERANCE_KW)).any(axis=1))


def safe_to_send(
    wanted_kw: Floats,
    ceiling_kw: Floats,
    due: Bools,
    is_awaited: Bools,
    order: Ints,
    connections: Connections,
) -> tuple[Bools, Bools]:
    """Of the profiles that are due: those to send whole, and those to send cut to their ceiling.

    A limit rises only into room that others are known to have left, since they may refuse to.
    Where this round would not make room for all, those that wait first get the part that lowers.
    """
    rise_kw = (wanted_kw - ceiling_kw).clip(0) * due[:, None]
    rise_kw[rise_kw < TOLERANCE_KW] = 0
    whole = due & ~(connections.is_over(ceiling_kw + rise_kw) & (rise_kw > 0)).any(axis=1)
    site_kw, feeder_kw = connections.room_kw(ceiling_kw + rise_kw * whole[:, None])
    for row in order[(due & ~whole)[order]]:
        site = connections.site[row]
        if (rise_kw[row] <= np.minimum(site_kw[site], feeder_kw).clip(0) + 1e-6).all():
            whole[row] = True
            site_kw[site] -= rise_kw[row]
            feeder_kw -= rise_kw[row]
    lowers = (wanted_kw.clip(0) < ceiling_kw - TOLERANCE_KW).any(axis=1)
    next_kw = np.where(whole[:, None], wanted_kw.clip(0), ceiling_kw + rise_kw)
    is_stuck = connections.is_over(next_kw).any(axis=1)
    is_settled = connections.by_site(is_awaited.astype(float))[connections.site] == 0
    return whole, due & ~whole & lowers & is_stuck & is_settled
