"""Replayed settlements. Those that exist are marked as hindsight."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column(
        "settlements", sa.Column("basis", sa.String(), nullable=False, server_default="hindsight")
    )
    op.add_column(
        "settlements", sa.Column("model_version", sa.Integer(), nullable=False, server_default="1")
    )
    for name in (
        *("left_behind_kwh", "left_behind_eur"),
        *("unsteered_cost_eur", "informed_cost_eur", "replay_cost_eur"),
    ):
        op.add_column("settlements", sa.Column(name, sa.Float()))
    for name in ("start_fingerprint", "end_fingerprint"):
        op.add_column("settlements", sa.Column(name, sa.String()))
    for name in ("left_behind_kwh", "carried_plug_in", "carried_kwh", "carried_informed_kwh"):
        op.add_column("settlement_vehicles", sa.Column(name, sa.Float()))
    op.add_column("settlement_vehicles", sa.Column("quarter_load_kw", sa.LargeBinary()))
    op.create_table(
        "settlement_sites",
        sa.Column("settlement_id", sa.Integer(), sa.ForeignKey("settlements.id"), primary_key=True),
        sa.Column("site", sa.String(), primary_key=True),
        sa.Column("limit_kw", sa.Float()),
        sa.Column("energy_kwh", sa.Float(), nullable=False),
        sa.Column("peak_kw", sa.Float(), nullable=False),
        sa.Column("cost_eur", sa.Float(), nullable=False),
        sa.Column("left_behind_kwh", sa.Float(), nullable=False),
    )
