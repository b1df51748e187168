"""The loop that hands out a connection's room. Compiled by Numba."""

from aggregator.arrays import Floats, Ints
from aggregator.solver.compiling import compiled


@compiled
def ration(
    held_kw: Floats,
    claims_kw: Floats,
    least_kw: Floats,
    step_kw: Floats,
    order: Ints,
    site: Ints,
    site_kw: Floats,
    feeder_kw: float,
) -> Floats:
    """`Connection.grant`, which says what the arguments are. It changes `held_kw` and `site_kw`."""
    for turn in range(len(claims_kw)):
        for car in order:
            kw, most_kw = claims_kw[turn, car], held_kw[car] + min(site_kw[site[car]], feeder_kw)
            if kw > most_kw + 1e-9:
                kw = (most_kw + 1e-9) // step_kw[car] * step_kw[car] if step_kw[car] else most_kw
                kw = max(kw, least_kw[car]) if most_kw + 1e-9 >= least_kw[car] else 0.0
            if kw > held_kw[car]:
                site_kw[site[car]] -= kw - held_kw[car]
                feeder_kw -= kw - held_kw[car]
                held_kw[car] = kw
    return held_kw
