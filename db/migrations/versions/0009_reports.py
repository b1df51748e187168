"""What the saved reports said."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.create_table(
        "report_editions",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("day", sa.Date(), nullable=False, index=True),
        sa.Column("written_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("basis", sa.String(), nullable=False),
        sa.Column("cost_eur", sa.Float(), nullable=False),
        sa.Column("need_kwh", sa.Float(), nullable=False),
        sa.Column("left_behind_kwh", sa.Float(), nullable=False),
    )
