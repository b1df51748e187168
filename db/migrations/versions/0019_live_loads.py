"""Live meters, and the load that was seen at each site."""

import sqlalchemy as sa
from alembic import op

revision = "0019"
down_revision = "0018"


def upgrade() -> None:
    op.create_table(
        "live_meters",
        sa.Column("site", sa.String(), primary_key=True),
        sa.Column("read_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("power_kw", sa.Float(), nullable=False),
        sa.Column("quarter_kwh", sa.Float(), nullable=False),
        sa.Column("quarter_seconds", sa.Float(), nullable=False),
        sa.Column("split_at", sa.DateTime(timezone=True)),
        sa.Column("building_kw", sa.Float()),
        sa.Column("chargers_kw", sa.Float()),
        sa.Column("expected_kw", sa.Float()),
        sa.Column("expected_since", sa.DateTime(timezone=True)),
        sa.Column("low_kw", sa.Float()),
        sa.Column("high_kw", sa.Float()),
    )
    op.create_table(
        "live_loads",
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("series", sa.String(), primary_key=True),
        sa.Column("site", sa.String(), primary_key=True),
        sa.Column("power_kw", sa.LargeBinary(), nullable=False),
    )
