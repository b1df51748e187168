"""What the cars add to the network's bill under rival methods, on the same days."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from sqlmodel import Session

from aggregator.network.bill import network_bill
from jobs.bills.connections import Connections
from jobs.common.leading_bids import Settled
from jobs.settings import Settings
from jobs.settings.model_values import tariffs_of


@dataclass(frozen=True)
class AddedCost:
    """Beyond what the buildings pay alone. The two sums are those of `NetworkBill`."""

    total_eur: float
    prorated_eur: float


def added_by_cars(
    session: Session, settings: Settings, rivals: Mapping[str, Sequence[Settled]]
) -> dict[str, AddedCost]:
    """By the replays, wherever all of them stored a load. Nothing without a tariff."""
    if not (tariffs := tariffs_of(settings)):
        return {}
    connections = Connections(session, settings, [day for own in rivals.values() for day in own])
    loads_kw = [connections.load_kw(own, "replayed") for own in rivals.values()]
    is_known = np.isfinite(loads_kw).all(axis=0)
    alone, *bills = (
        network_bill(
            tariffs, connections.sites, connections.quarters, np.where(is_known, kw, np.nan)
        )
        for kw in (np.nan_to_num(connections.building_kw), *loads_kw)
    )
    return {
        name: AddedCost(
            float((bill.total_eur - alone.total_eur).sum()),
            float((bill.prorated_eur - alone.prorated_eur).sum()),
        )
        for name, bill in zip(rivals, bills, strict=True)
    }
