"""What the replay left behind, on days when the real cars' shortfall is booked in its place."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    op.add_column("settlements", sa.Column("replay_left_behind_kwh", sa.Float()))
