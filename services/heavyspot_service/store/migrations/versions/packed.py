"""Readings are stored packed. Those already there are packed afterwards, while the service runs."""

from alembic import op

revision = "packed"
down_revision = "waveforms"


def upgrade() -> None:
    op.execute(
        "INSERT INTO counters (name, value) SELECT 'packing.waiting', total"
        " FROM (SELECT count(*) AS total FROM readings) AS stored WHERE total > 0"
    )
