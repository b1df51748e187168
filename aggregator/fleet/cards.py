"""Which vehicle a session counts for, when one card has several cars plugged in at once.

One of them has the card's own name, and with it the card's history and declarations. The others
are `CARD (car 2)`, `CARD (car 3)` and so on, and share what is stated about the card's vehicle.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from aggregator.calendar import HOUR_SECONDS

_FURTHER_CAR = re.compile(r"(.+) \(car \d+\)", re.DOTALL)
# A session that is still open this long before the card's next has most likely lost its end.
_NEXT_VISIT_SECONDS = 12 * HOUR_SECONDS


def further_cars(card: str) -> Iterator[str]:
    return (f"{card} (car {number})" for number in count(2))


def card_of(vehicle_id: str) -> str:
    found = vehicle_id.endswith(")") and _FURTHER_CAR.fullmatch(vehicle_id)
    return found[1] if found else vehicle_id


@dataclass
class CardSession:
    """A session's claim to its card's name. Times are UTC seconds, and an open one has no end."""

    plug_in: float
    plug_out: float | None
    energy_kwh: float | None

    def overlaps(self, other: "CardSession") -> bool:
        earlier, later = (self, other) if self.plug_in <= other.plug_in else (other, self)
        is_over = earlier.plug_out is not None and earlier.plug_out <= later.plug_in
        return earlier.plug_in == later.plug_in or not is_over

    def outranks(self, holder: "CardSession") -> bool:
        """Whether it takes the name from one that it overlaps, as from a start that failed."""
        if self.plug_in == holder.plug_in:
            return False
        if holder.plug_out is not None:
            return not holder.energy_kwh and (self.plug_out is None or bool(self.energy_kwh))
        are_apart = abs(self.plug_in - holder.plug_in) > _NEXT_VISIT_SECONDS
        if self.plug_out is not None:
            is_later_visit = are_apart and self.plug_in > holder.plug_in
            return bool(self.energy_kwh) and (is_later_visit or not holder.energy_kwh)
        if are_apart or not (self.energy_kwh or holder.energy_kwh):
            return self.plug_in > holder.plug_in
        return not holder.energy_kwh
