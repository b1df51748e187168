"""What each steered session's readings have shown, its plan, and what a replay hands on."""

import sqlalchemy as sa
from alembic import op

revision = "0016"
down_revision = "0015"


def upgrade() -> None:
    for name in ("read_kwh", "unused_kwh", "unused_kw", "drawn_kw", "offered_kw", "starts_kw"):
        op.add_column("steered_sessions", sa.Column(name, sa.Float()))
    for name in ("is_fading", "is_slow", "exceeds", "is_stuck"):
        op.add_column("steered_sessions", sa.Column(name, sa.Boolean()))
    op.add_column("steered_sessions", sa.Column("planned_at", sa.DateTime(timezone=True)))
    op.add_column("steered_sessions", sa.Column("held_kw", sa.Float()))
    op.add_column("steered_sessions", sa.Column("plan_kw", sa.LargeBinary()))
    op.add_column("settlement_vehicles", sa.Column("carried_track", sa.LargeBinary()))
