"""The sites' statements of closed months, and the tariffs that those months keep."""

import sqlalchemy as sa
from alembic import op

revision = "0020"
down_revision = "0019"

_FIGURES = ("market_eur", "network_energy_eur", "peak_eur", "fixed_eur", "peak_kw", "import_kwh")


def upgrade() -> None:
    tariffs = sa.Column("tariffs_json", sa.String(), nullable=False, server_default="[]")
    op.add_column("closed_months", tariffs)
    op.create_table(
        "statement_lines",
        sa.Column("month", sa.Date(), primary_key=True),
        sa.Column("site", sa.String(), primary_key=True),
        sa.Column("for_month", sa.Date(), primary_key=True),
        *(sa.Column(name, sa.Float(), nullable=False) for name in _FIGURES),
        sa.Column("metered_share", sa.Float()),
    )
