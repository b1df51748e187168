"""The chargers that connect over OCPP, and their transactions."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    moment = sa.DateTime(timezone=True)
    op.create_table(
        "ocpp_chargers",
        sa.Column("charger_id", sa.String(), primary_key=True),
        sa.Column("password_hash", sa.String(), nullable=False),
        sa.Column("site", sa.String()),
        sa.Column("unit", sa.String()),
        sa.Column("kind", sa.String()),
        sa.Column("phases", sa.Integer()),
        sa.Column("keeps_settings", sa.Boolean(), nullable=False),
        sa.Column("is_removed", sa.Boolean(), nullable=False),
        sa.Column("version", sa.String()),
        sa.Column("online_until", sa.Float()),
        sa.Column("seen_at", moment),
        sa.Column("statuses", sa.JSON(), nullable=False),
        sa.Column("is_asked", sa.Boolean(), nullable=False),
        sa.Column("abilities", sa.JSON(), nullable=False),
        sa.Column("was_offered_measurands", sa.Boolean(), nullable=False),
        sa.Column("wording", sa.JSON(), nullable=False),
        sa.Column("last_answer", sa.String()),
        sa.Column("profile_ids", sa.JSON(), nullable=False),
        sa.Column("offered_share", sa.String(), nullable=False),
        sa.Column("refuses_share", sa.Boolean(), nullable=False),
        sa.Column("default_kw", sa.Float()),
    )
    op.create_table(
        "ocpp_transactions",
        sa.Column("record_id", sa.String(), primary_key=True),
        sa.Column("charger_id", sa.String(), nullable=False),
        sa.Column("site", sa.String()),
        sa.Column("transaction_id", sa.String(), index=True),
        sa.Column("connector", sa.Integer()),
        sa.Column("plug", sa.Integer()),
        sa.Column("vehicle_id", sa.String(), nullable=False, index=True),
        sa.Column("has_card", sa.Boolean(), nullable=False),
        sa.Column("start_mark", sa.String()),
        sa.Column("clock_error_seconds", sa.Float(), nullable=False),
        sa.Column("started_at", moment, nullable=False),
        sa.Column("ended_at", moment, index=True),
        sa.Column("has_stop", sa.Boolean(), nullable=False),
        sa.Column("sequence_number", sa.Integer(), nullable=False),
        sa.Column("state", sa.String()),
        sa.Column("rested_at", moment),
        sa.Column("first_wh", sa.Float()),
        sa.Column("first_at", moment),
        sa.Column("has_own_readings", sa.Boolean(), nullable=False),
        sa.Column("read_at", moment),
        sa.Column("energy_kwh", sa.Float(), nullable=False),
        sa.Column("power_kw", sa.Float()),
        sa.Column("charge_percent", sa.Float()),
        sa.Column("measured_phases", sa.Integer()),
        sa.Column("due_profile_id", sa.Integer(), index=True),
        sa.Column("due_phases", sa.Integer(), nullable=False),
        sa.Column("held_profile_id", sa.Integer()),
        sa.Column("held_phases", sa.Integer(), nullable=False),
        sa.Column("held_until", moment),
        sa.Column("is_renewable", sa.Boolean(), nullable=False),
        sa.Column("is_held_in_doubt", sa.Boolean(), nullable=False),
        sa.Index("ix_ocpp_transactions_charger", "charger_id", "started_at"),
    )
