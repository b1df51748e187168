"""Reading each site's part of what settled days cost on the market, and which sites there are."""

from dataclasses import dataclass, field

from sqlalchemy import select
from sqlmodel import Session, col

from db.tables.deliveries import SiteLoadReading
from db.tables.live_loads import LiveMeter
from db.tables.settlements import Settlement, SettlementSite


@dataclass(frozen=True)
class SiteCosts:
    """One settlement's, by site. An earlier release stored no load, and at times no sites."""

    cost_eur: dict[str, float] = field(default_factory=dict)
    energy_kwh: dict[str, float] = field(default_factory=dict)
    has_load: bool = False

    def shared(self, eur: float) -> dict[str, float]:
        """An amount, shared by the energy that the sites' chargers took."""
        weights = {site: abs(kwh) for site, kwh in self.energy_kwh.items() if kwh}
        weights = weights or dict.fromkeys(self.energy_kwh or [""], 1.0)
        total = sum(weights.values())
        return {site: eur * weight / total for site, weight in weights.items()}

    def adding_up_to(self, eur: float) -> dict[str, float]:
        rest = self.shared(eur - sum(self.cost_eur.values()))
        return {
            site: self.cost_eur.get(site, 0) + rest.get(site, 0) for site in self.cost_eur | rest
        }


def site_costs(session: Session, settlement: Settlement, load: str = "load_kw") -> SiteCosts:
    """`load` names the column that `has_load` is about."""
    row = SettlementSite
    query = select(col(row.site), col(row.cost_eur), col(row.energy_kwh))
    query = query.where(col(row.settlement_id) == settlement.id)
    rows = session.connection().execute(query.add_columns(getattr(row, load).is_not(None))).all()
    cost_eur, energy_kwh = ({each[0]: each[column] for each in rows} for column in (1, 2))
    return SiteCosts(cost_eur, energy_kwh, any(each[3] for each in rows))


def sites_with_a_building(session: Session) -> set[str]:
    read = select(col(SiteLoadReading.site)).union(select(col(LiveMeter.site)))
    return set(map(str, session.scalars(read)))
