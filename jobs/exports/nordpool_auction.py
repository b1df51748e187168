"""Nord Pool's own description of an auction, from saved answers of `GET /auctions/{id}`."""

import json
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from pydantic import AwareDatetime, BaseModel, ConfigDict, TypeAdapter, ValidationError
from pydantic.alias_generators import to_camel

from aggregator.calendar import DeliveryDay
from aggregator.errors import InputError


@dataclass(frozen=True)
class Auction:
    """What an order has to match. The contracts are equally long and fill the day in order."""

    id: str
    contract_ids: list[str]
    contract_minutes: int
    limits_eur_per_mwh: tuple[float, float] | None = None


class _Part(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, allow_inf_nan=False)


class _Contract(_Part):
    id: str
    delivery_start: AwareDatetime
    delivery_end: AwareDatetime


class _AreaContracts(_Part):
    area_code: str
    contracts: list[_Contract]


class _Currency(_Part):
    currency_code: str
    min_price: float
    max_price: float


class _Answer(_Part):
    id: str
    # The API has given them both ways.
    contracts: list[_AreaContracts | _Contract]
    currencies: list[_Currency] = []

    def auction(self, delivery: DeliveryDay, area: str) -> Auction | None:
        """With the area's contracts of that length, if they fill that day."""
        contracts = [one for one in self.contracts if isinstance(one, _Contract)]
        for group in self.contracts:
            if isinstance(group, _AreaContracts) and group.area_code.upper() == area.upper():
                contracts += group.contracts
        length = timedelta(minutes=delivery.minutes)
        ids = {
            c.delivery_start: c.id for c in contracts if c.delivery_end - c.delivery_start == length
        }
        if not ids.keys() >= set(delivery.starts):
            return None
        limits = {one.currency_code: (one.min_price, one.max_price) for one in self.currencies}
        in_order = [ids[start] for start in delivery.starts]
        return Auction(self.id, in_order, delivery.minutes, limits.get("EUR"))


def saved_auction(path: Path, bid: DeliveryDay, area: str, product: str | None) -> Auction | None:
    """That day's auction in the file or the folder, with contracts as long as the bid's if it can.

    With no `product`, any day-ahead auction will do.
    """
    files = sorted(path.glob("*.json")) if path.is_dir() else [path]
    answers = [answer for file in files for answer in _answers(file)]
    ours = [one for one in answers if (f"{product}-" if product else "_DA") in one.id]
    lengths = sorted((60, 30, 15), key=lambda minutes: minutes > bid.minutes)
    found = (
        one.auction(DeliveryDay(bid.day, minutes), area) for minutes in lengths for one in ours
    )
    return next(filter(None, found), None)


def _answers(file: Path) -> list[_Answer]:
    try:
        content = file.read_bytes()
        text = content.decode(json.detect_encoding(content)).strip()
        listed = text if text.startswith("[") else f"[{text}]"
        return TypeAdapter(list[_Answer]).validate_json(listed)
    except OSError as error:
        raise InputError(f"orders.auction_file: cannot read {file}: {error.strerror}.") from None
    except UnicodeDecodeError:
        problem = "it is not text"
    except ValidationError as error:
        first = error.errors()[0]
        problem = ": ".join([*map(str, first["loc"][1:][-1:]), first["msg"]])
    raise InputError(
        f"orders.auction_file: {file} is not an answer of GET /auctions/{{id}} ({problem}). "
        "Save it again, or remove it."
    )
