"""When each rollup's last reading was, from which running hours are counted."""

import sqlalchemy as sa
from alembic import op

revision = "spans"
down_revision = "rotations"

# Where the readings were pruned, the first one's time stands in.
_FILL = """
UPDATE rollups SET last_us = coalesce(
    (
        SELECT max(readings.time_us) FROM readings
        WHERE readings.machine = rollups.machine AND readings.band = rollups.band
            AND readings.time_us >= rollups.time_us
            AND readings.time_us < (rollups.slot + 1) * rollups.span_h * 3600000000
    ),
    rollups.time_us
)
"""


def upgrade() -> None:
    op.add_column(
        "rollups", sa.Column("last_us", sa.BigInteger, nullable=False, server_default="0")
    )
    op.execute(_FILL)
