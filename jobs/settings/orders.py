"""Settings of the orders that leave for the exchange."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from jobs.settings.section import SettingsTable

NORDPOOL_LOT_KW = 100
_PRODUCT_MINUTES = {"QH": 15, "HH": 30, "H": 60}


class OrderSettings(SettingsTable):
    """The exchange's rules, and the files that are handed over for each live bid."""

    lot_kw: float | None = Field(
        None, gt=0, description="Round the position to whole lots; exchanges use 100."
    )
    formats: tuple[Literal["nomination", "nordpool", "schedules", "ocpp"], ...] = Field(
        ("nomination",),
        min_length=1,
        description="Files to hand over: any of nomination, nordpool, schedules and ocpp.",
    )
    unit: Literal["kW", "MW"] = Field("kW", description="The nomination's unit: kW or MW.")
    min_price_eur_per_mwh: float = Field(-600, description="The auction's lowest price.")
    max_price_eur_per_mwh: float = Field(4000, description="The auction's highest price.")
    portfolio: str | None = Field(None, description="Your portfolio's name at Nord Pool.")
    area: str | None = Field(None, description="Nord Pool's area code, such as NL, NO1 or AMP.")
    product: str | None = Field(None, description="Nord Pool's product, such as CWE_QH_DA_1.")
    contract_suffix: str = Field("", description="What follows each contract's id, such as _QH.")
    auction_file: Path | None = Field(
        None,
        description="A saved answer of GET /auctions/{id}, or a folder of them. Its ids and "
        "price limits are used.",
    )

    @property
    def product_minutes(self) -> int | None:
        """How long the product's contracts are, if its name or their suffix says so."""
        words = f"{self.contract_suffix}_{self.product}".upper().split("_")
        return next((_PRODUCT_MINUTES[word] for word in words if word in _PRODUCT_MINUTES), None)

    @model_validator(mode="after")
    def _orders_can_be_placed(self) -> Self:
        """Better refused now than by the exchange, minutes before the gate."""
        if self.min_price_eur_per_mwh >= self.max_price_eur_per_mwh:
            raise ValueError("min_price_eur_per_mwh must be below max_price_eur_per_mwh")
        if "nordpool" not in self.formats:
            return self
        if not (self.portfolio and self.area and self.product):
            raise ValueError("to hand over nordpool orders, set portfolio, area and product")
        if not self.lot_kw or self.lot_kw % NORDPOOL_LOT_KW:
            raise ValueError(f"to hand over nordpool orders, set lot_kw = {NORDPOOL_LOT_KW}")
        return self
