"""Settlements and closed months in words, for the terminal."""

from collections.abc import Mapping
from typing import Any

from db.books.settlements import is_missed
from db.tables.bids import Bid
from db.tables.settlements import Basis, Settlement, Source
from jobs.common.phrases import count


def describe_settlement(bid: Bid, settled: Settlement) -> str:
    """Its figures, and whatever was not as bid or as replayed."""
    sentences = [
        f"{bid.day} {bid.method} ({bid.kind}, {settled.state}): {settled.cost_eur:z,.2f} EUR, "
        f"{settled.short_kwh:,.1f} kWh underbought, {settled.surplus_kwh:,.1f} kWh overbought, "
        f"{settled.left_behind_kwh or 0:,.1f} kWh left behind.",
        _position(bid, settled),
        settled.note,
    ]
    if settled.basis == Basis.METERED:
        sentences.append(f"Metered; the replay expected {settled.replay_cost_eur:z,.2f} EUR.")
    return " ".join(filter(None, sentences))


def describe_month(row: Mapping[str, Any]) -> str:
    """A closed month's row of `export months`."""
    parts = {
        "provisional_days": f"{row['provisional_days']} provisional",
        "hindsight_days": f"{row['hindsight_days']} settled with hindsight",
        "corrections_eur": f"with {row['corrections_eur']:+,.2f} EUR that correct earlier months",
    }
    remarks = "".join(f", {text}" for name, text in parts.items() if row[name])
    if "network_eur" in row:
        remarks += f". The network's {row['network_eur']:z,.2f} EUR come on top"
    return (
        f"{row['month']} was closed on {row['closed_at']:%Y-%m-%d} at {row['cost_eur']:z,.2f} EUR "
        f"for {count(row['days'], 'day')}{remarks}."
    )


def _position(bid: Bid, settled: Settlement) -> str | None:
    if settled.position_source == Source.TRADES:
        return f"The trades bought {settled.bought_kwh:,.1f} kWh and sold {settled.sold_kwh:,.1f}."
    if settled.position_source == Source.EARLIER_REVISION:
        return f"Revision {settled.position_revision} was traded, not {bid.revision}."
    if settled.position_source != Source.NONE:
        return None
    if is_missed(bid):
        return "The gate was missed, so all load is imbalance. `import trades` can correct that."
    return (
        "The bid was not handed over, so all load is imbalance. If it was traded all the same, "
        f"run `settle --day {bid.day} --traded-revision {bid.revision}`."
    )
