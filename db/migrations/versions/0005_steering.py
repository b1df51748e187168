"""Live steering and the OCPI link."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    moment = sa.DateTime(timezone=True)
    op.create_table(
        "steered_sessions",
        sa.Column("vehicle_id", sa.String(), primary_key=True),
        sa.Column("plug_in", moment, primary_key=True),
        sa.Column("is_open", sa.Boolean(), nullable=False, index=True),
        sa.Column("seen_at", moment, nullable=False),
        sa.Column("top_kw", sa.Float()),
        sa.Column("taken_kwh", sa.Float(), nullable=False),
        sa.Column("period_kwh", sa.Float(), nullable=False),
        sa.Column("stored_kwh", sa.Float()),
        sa.Column("drew_at", moment),
        sa.Column("idle_seconds", sa.Float(), nullable=False),
        sa.Column("idle_at", moment),
        sa.Column("credit_kwh", sa.Float(), nullable=False),
        sa.Column("overdraws", sa.Boolean(), nullable=False),
        sa.Column("ignored_at", moment, index=True),
        sa.Column("is_paused", sa.Boolean(), nullable=False),
        sa.Column("pauses", sa.Integer(), nullable=False),
        sa.Column("is_waiting", sa.Boolean(), nullable=False),
        sa.Column("first_profile_id", sa.Integer(), nullable=False),
    )
    op.create_table(
        "sent_profiles",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("vehicle_id", sa.String(), nullable=False),
        sa.Column("plug_in", moment, nullable=False),
        sa.Column("sent_at", moment, nullable=False, index=True),
        sa.Column("channel", sa.String(), nullable=False),
        sa.Column("periods", sa.String(), nullable=False),
        sa.Column("answer", sa.String(), nullable=False),
        sa.Column("detail", sa.String(), nullable=False),
        sa.Column("result_due", moment),
        sa.Column("result", sa.String()),
        sa.Column("result_at", moment),
    )
    op.create_index("ix_sent_profiles_session", "sent_profiles", ["vehicle_id", "plug_in"])
    op.create_table("steered_days", sa.Column("day", sa.Date(), primary_key=True))
    op.create_table(
        "driver_reports",
        sa.Column("vehicle_id", sa.String(), primary_key=True),
        sa.Column("changed_at", moment, nullable=False, index=True),
        sa.Column("charge_now_at", moment),
        sa.Column("stored_kwh", sa.Float()),
        sa.Column("stored_at", moment),
    )
    op.create_table(
        "ocpi_links",
        sa.Column("back_end", sa.String(), primary_key=True),
        sa.Column("token", sa.String()),
        sa.Column("admitted", sa.String(), nullable=False),
        sa.Column("sessions_url", sa.String()),
        sa.Column("profiles_url", sa.String()),
        sa.Column("pulled_until", moment),
        sa.Column("pulled_at", moment),
        sa.Column("error", sa.String()),
    )
    op.create_table(
        "ocpi_sessions",
        sa.Column("record_id", sa.String(), primary_key=True),
        sa.Column("country_code", sa.String(), nullable=False),
        sa.Column("party_id", sa.String(), nullable=False),
        sa.Column("session_id", sa.String(), nullable=False),
        sa.Column("updated_at", moment, nullable=False),
        sa.Column("charge_percent", sa.Float()),
    )
