"""Doubts about bids, and the operator's statements about the size of the fleet."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    for name in ("basis", "fleet_json", "doubt"):
        op.add_column("bids", sa.Column(name, sa.String()))
    op.add_column("bids", sa.Column("approved_at", sa.DateTime(timezone=True)))
    op.create_table(
        "fleet_changes",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("first_day", sa.Date(), nullable=False),
        sa.Column("last_day", sa.Date()),
        sa.Column("scale", sa.Float(), nullable=False),
        sa.Column("site", sa.String()),
        sa.Column("stated_at", sa.DateTime(timezone=True), nullable=False),
    )
