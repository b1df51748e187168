"""What a live day was traded and metered at, what was in force on it, and closed months."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    time = sa.DateTime(timezone=True)
    for column in (
        sa.Column("position_source", sa.String(), nullable=False, server_default="bid"),
        sa.Column("position_revision", sa.Integer()),
        sa.Column("trading_eur", sa.Float(), nullable=False, server_default="0"),
        sa.Column("metered_kwh", sa.Float()),
        sa.Column("replay_short_kwh", sa.Float()),
        sa.Column("replay_surplus_kwh", sa.Float()),
        sa.Column("rules_at", time),
        sa.Column("note", sa.String()),
        sa.Column("is_vouched", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.Column("booking_fingerprint", sa.String(), nullable=False, server_default=""),
    ):
        op.add_column("settlements", column)
    op.add_column("settlement_periods", sa.Column("replay_load_kw", sa.Float()))
    op.create_table(
        "rules_versions",
        sa.Column("since", time, primary_key=True),
        sa.Column("settings_json", sa.String(), nullable=False),
        sa.Column("site_limits_json", sa.String(), nullable=False),
    )
    op.create_table(
        "vehicle_versions",
        sa.Column("vehicle_id", sa.String(), primary_key=True),
        sa.Column("since", time, primary_key=True, index=True),
        sa.Column("stated_json", sa.String(), nullable=False),
    )
    op.create_table(
        "closed_months",
        sa.Column("month", sa.Date(), primary_key=True),
        sa.Column("closed_at", time, nullable=False),
        sa.Column("last_settlement", sa.Integer(), nullable=False),
    )
