"""A settlement in words, for the terminal."""

from db.settlements import is_missed
from db.tables.bids import Bid
from db.tables.settlements import Basis, Settlement, Source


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
