"""Pushed OCPI sessions, ids that are used again, routing, and pulls that go on where they ended."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    moment = sa.DateTime(timezone=True)
    for name in ("parties", "revoked"):
        op.add_column("ocpi_links", sa.Column(name, sa.String(), nullable=False, server_default=""))
    for name in ("versions_url", "cursors"):
        op.add_column("ocpi_links", sa.Column(name, sa.String()))
    op.add_column("ocpi_links", sa.Column("pushed_at", moment))
    for name, default in (("address", ""), ("stage", "open")):
        column = sa.Column(name, sa.String(), nullable=False, server_default=default)
        op.add_column("ocpi_sessions", column)
    for names, kind in (
        (("vehicle_id", "outlet", "document"), sa.String()),
        (("plug_in", "plug_out", "read_at", "disowned_at"), moment),
        (("kwh", "percent_at_kwh"), sa.Float()),
        (("phases",), sa.Integer()),
    ):
        for name in names:
            op.add_column("ocpi_sessions", sa.Column(name, kind))
    for name in ("address", "stage"):
        op.create_index(f"ix_ocpi_sessions_{name}", "ocpi_sessions", [name])
    kept = sa.text("document IS NOT NULL")
    op.create_index(
        "ix_ocpi_sessions_kept",
        "ocpi_sessions",
        ["updated_at"],
        sqlite_where=kept,
        postgresql_where=kept,
    )
    op.execute(
        "UPDATE ocpi_sessions SET address = substr(record_id, length('session:') + 1), "
        "read_at = updated_at, (vehicle_id, plug_in, kwh) = ("
        "SELECT vehicle_id, plug_in, energy_kwh FROM sessions "
        "WHERE sessions.record_id = ocpi_sessions.record_id ORDER BY id DESC LIMIT 1)"
    )
