"""The load that shares a connection with the chargers."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.create_table(
        "site_load",
        sa.Column("start_utc", sa.DateTime(timezone=True), primary_key=True),
        sa.Column("minutes", sa.Integer(), nullable=False),
        sa.Column("energy_kwh", sa.Float(), nullable=False),
        sa.Column("site", sa.String(), primary_key=True, server_default=""),
        sa.Column("includes_chargers", sa.Boolean(), nullable=False, server_default=sa.false()),
    )
