"""Drivers' links, and their times for each weekday."""

import sqlalchemy as sa
from alembic import op

revision = "0017"
down_revision = "0016"


def upgrade() -> None:
    op.create_table(
        "driver_links",
        sa.Column("digest", sa.String(), primary_key=True),
        sa.Column("vehicle_id", sa.String(), nullable=False, index=True),
        sa.Column("made_at", sa.DateTime(timezone=True), nullable=False),
    )
    op.create_table(
        "weekday_times",
        sa.Column("vehicle_id", sa.String(), primary_key=True),
        sa.Column("weekday", sa.Integer(), primary_key=True),
        sa.Column("ready_by", sa.String(), nullable=False),
        sa.Column("energy_kwh", sa.Float()),
    )
