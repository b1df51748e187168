"""Sites, ready-by times, meter readings, trades and erased vehicles."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("vehicles", sa.Column("site", sa.String()))
    op.add_column("vehicles", sa.Column("ready_by", sa.String()))
    op.add_column("sessions", sa.Column("site", sa.String()))
    named = sa.text("site IS NOT NULL")
    op.create_index(
        "ix_sessions_site", "sessions", ["plug_in"], sqlite_where=named, postgresql_where=named
    )
    op.create_table(
        "sites", sa.Column("site", sa.String(), primary_key=True), sa.Column("limit_kw", sa.Float())
    )
    op.create_table(
        "erased_vehicles",
        sa.Column("digest", sa.String(), primary_key=True),
        sa.Column("caseless_digest", sa.String(), nullable=False),
        sa.Column("salt", sa.String(), nullable=False),
    )
    op.create_table(
        "meter",
        sa.Column("start_utc", sa.DateTime(timezone=True), primary_key=True),
        sa.Column("minutes", sa.Integer(), nullable=False),
        sa.Column("energy_kwh", sa.Float(), nullable=False),
        sa.Column("site", sa.String(), primary_key=True, server_default=""),
    )
    op.create_table(
        "trades",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("start_utc", sa.DateTime(timezone=True), nullable=False, index=True),
        sa.Column("minutes", sa.Integer(), nullable=False),
        sa.Column("power_kw", sa.Float(), nullable=False),
        sa.Column("eur_per_mwh", sa.Float(), nullable=False),
        sa.Column("trade_id", sa.String()),
    )
