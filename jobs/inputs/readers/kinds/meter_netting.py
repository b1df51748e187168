"""Adding a meter's channels up to the net energy from the grid."""

import numpy as np
import pandas as pd

from aggregator.arrays import Bools, Floats, Ints
from aggregator.errors import InputError
from jobs.inputs.readers.cells.numbers import DECIMALS
from jobs.inputs.readers.kinds.meter_channels import DRAWN, FED_IN, PHASE, MeterChannel
from jobs.inputs.readers.tables.table import Table
from jobs.inputs.readers.text.names import spaced

# Parts may differ from their total by this much.
_TOTAL_SHARE, _ROUNDING_KWH = 0.02, 0.002


def net_energy_kwh(
    table: Table, channels: list[MeterChannel], energy_kwh: Floats, slot: Ints
) -> Floats:
    """Drawn less fed in, over all the rows of each interval."""
    verdicts = table.verdicts
    good = pd.DataFrame(energy_kwh)[verdicts.good].groupby(slot[verdicts.good]).first()
    kwh = good.reindex(range(slot.max() + 1)).to_numpy()
    is_phase = np.array([bool(PHASE.search(spaced(one.name))) for one in channels])
    signs = _signs(table, channels, kwh, is_phase)
    # Some write what is fed in as negative.
    signed = np.where((signs < 0) & ~(kwh > 0).any(axis=0), -signs, signs) * kwh
    lacks = np.isnan(kwh) & (signs != 0) & ~np.isnan(kwh).all(axis=0)
    has_drawn = np.isfinite(kwh[:, signs > 0]).any(axis=1) | (signs <= 0).all()
    net_kwh = np.round(np.nansum(signed, axis=1), DECIMALS)
    # Some leave one direction empty whenever the other has energy. Elsewhere a gap is a gap.
    is_feeding = ~has_drawn & (net_kwh != 0)
    is_gap = ~has_drawn & (
        ~is_feeding | (is_feeding.sum() < np.nan_to_num(kwh[:, signs < 0]).any(axis=1).sum() / 2)
    )
    verdicts.skip(is_gap[slot], "no reading is given")
    verdicts.reject((lacks & is_phase & (signs > 0)).any(axis=1)[slot], "a phase has no reading")
    is_spoilt = verdicts.rejected & ~np.char.startswith(verdicts.reasons.astype(str), "a later")
    if len({one.rows.argmax() for one in channels}) > 1:
        verdicts.reject(np.isin(slot, slot[is_spoilt]), "another row of its time is rejected")
    rows = np.flatnonzero(verdicts.good)
    verdicts.skip(rows[pd.Index(slot[rows]).duplicated()], "counted in another row of its time")
    terms = (
        f"{'+-'[s < 0]} {one.name!r}" for one, s in zip(channels, signs.tolist(), strict=True) if s
    )
    table.reading["energy_kwh"] = " ".join(terms).removeprefix("+ ")
    if np.count_nonzero(signs) > 1:
        table.notes.append(f"Each reading is {table.reading['energy_kwh']}.")
    return np.asarray(net_kwh[slot])


def _signs(table: Table, channels: list[MeterChannel], kwh: Floats, is_phase: Bools) -> Ints:
    """How each channel counts. Those of one direction are added if they are its parts."""
    signs = np.array([channel.direction for channel in channels])
    if table.options.drawn or table.options.fed_in:
        return signs
    is_worded, kwh = signs.any(), np.nan_to_num(kwh)
    is_net = np.isclose(kwh, (kwh @ signs)[:, None], atol=_ROUNDING_KWH).all(axis=0)
    if is_worded and (((signs == 0) & kwh.any(axis=0) & ~is_net).any() or DRAWN not in signs):
        raise _which_is_which(channels)
    signs = signs if is_worded else signs + DRAWN
    for direction in (DRAWN, FED_IN):
        same = np.flatnonzero(signs == direction)
        has_figure = kwh[:, same] != 0
        counts = has_figure.sum(axis=0)
        # Tariffs take turns, but for the periods in which one changes to the other.
        take_turns = is_worded and 10 * np.sum(has_figure.sum(axis=1) > 1) <= min(
            counts[counts > 0], default=0
        )
        if is_phase[same].all() or take_turns or np.count_nonzero(counts) < 2:
            continue
        rest = kwh[:, same].sum(axis=1, keepdims=True) - kwh[:, same]
        gaps = np.abs(rest - kwh[:, same]).sum(axis=0)
        totals = same[(gaps <= _TOTAL_SHARE * np.abs(rest).sum(axis=0)) & ~is_phase[same]]
        if not (len(totals) and (is_worded or is_phase.any())):
            raise _which_is_which(channels)
        signs[same[same != totals[0]]] = 0
    return signs


def _which_is_which(channels: list[MeterChannel]) -> InputError:
    names = ", ".join(dict.fromkeys(repr(channel.name) for channel in channels))
    if all(channel.direction == FED_IN for channel in channels):
        return InputError(
            f"It has only energy that was fed in, {names}, which would replace what was drawn at "
            "those times. Download both directions in one file. If nothing was drawn, give "
            f"{' '.join(channel.flag('--fed-in') for channel in channels)}."
        )
    return InputError(
        f"Nothing shows how these make up the energy from the grid: {names}. Give --drawn NAME "
        "for each that adds to it and --fed-in NAME for each that takes from it, and leave out "
        "the others. If they are sites' rows, give --column site=NAME."
    )
