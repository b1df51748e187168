"""Early prices, and whether an imbalance price is final."""

from datetime import timedelta

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "early_prices",
        sa.Column("start_utc", sa.DateTime(timezone=True), primary_key=True),
        sa.Column("minutes", sa.Integer(), nullable=False),
        sa.Column("eur_per_mwh", sa.Float(), nullable=False),
        sa.Column("stored_at", sa.DateTime(timezone=True), nullable=False),
    )
    is_final: sa.Column[bool] = sa.Column(
        "is_final", sa.Boolean(), nullable=False, server_default=sa.true()
    )
    op.add_column("imbalance_prices", is_final)
    # The status of stored prices was not kept, so the last two months' are asked for once more.
    start = sa.column("start_utc", sa.DateTime(timezone=True))
    prices = sa.table("imbalance_prices", start, sa.column("is_final", sa.Boolean()))
    if newest := op.get_bind().scalar(sa.select(sa.func.max(start))):
        recent = start > newest - timedelta(days=60)
        op.execute(prices.update().where(recent).values(is_final=sa.false()))
