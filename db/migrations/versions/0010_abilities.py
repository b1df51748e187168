"""Whether a car left full, and the least power and the phases that it charges with."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.add_column("sessions", sa.Column("was_full", sa.Boolean()))
    op.add_column("vehicles", sa.Column("min_kw", sa.Float()))
    op.add_column("vehicles", sa.Column("phases", sa.Integer()))
