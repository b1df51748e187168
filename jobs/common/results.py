"""The figures that methods and baselines have in common."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields, replace

from db.tables.settlements import Settlement


@dataclass(frozen=True)
class Result:
    """For a day, or summed over days."""

    cost_eur: float = 0.0
    need_kwh: float = 0.0
    bought_kwh: float = 0.0
    sold_kwh: float = 0.0
    short_kwh: float = 0.0
    surplus_kwh: float = 0.0
    left_behind_kwh: float = 0.0

    @classmethod
    def total(cls, results: Iterable["Result"]) -> "Result":
        return cls(*map(sum, zip(*map(astuple, results), strict=True)))

    @classmethod
    def of_bid(cls, day: Settlement) -> "Result":
        """As it was billed: on the meter and at the traded prices, where those are known."""
        return cls(*(getattr(day, field.name) or 0.0 for field in fields(cls)))

    @classmethod
    def of_replay(cls, day: Settlement) -> "Result":
        """On the replayed load and at the auction's prices, the one basis that all methods have."""
        replayed = {
            name: value
            for name in ("cost_eur", "short_kwh", "surplus_kwh", "left_behind_kwh")
            if (value := getattr(day, f"replay_{name}")) is not None
        }
        result = replace(cls.of_bid(day), **replayed)
        return replace(result, cost_eur=result.cost_eur - day.trading_eur)

    @classmethod
    def of_uncontrolled(cls, day: Settlement) -> "Result":
        return cls(
            day.uncontrolled_cost_eur,
            day.need_kwh,
            day.uncontrolled_bought_kwh,
            short_kwh=day.uncontrolled_short_kwh,
            surplus_kwh=day.uncontrolled_surplus_kwh,
        )

    @classmethod
    def of_balancer(cls, day: Settlement) -> "Result":
        names = (field.name for field in fields(cls))
        result = cls(*(getattr(day, f"balancer_{name}", None) or 0.0 for name in names))
        return replace(result, need_kwh=day.need_kwh)

    @classmethod
    def of_perfect_foresight(cls, day: Settlement) -> "Result":
        return cls(day.perfect_cost_eur, day.need_kwh, day.perfect_bought_kwh, day.perfect_sold_kwh)
