"""Indicators for rollups, a place for each alert, and the timeline of verdicts.

The indicators are filled in afterwards, in small transactions, while the service runs.
"""

import sqlalchemy as sa
from alembic import op

revision = "indicators"
down_revision = "spans"


def upgrade() -> None:
    op.add_column("rollups", sa.Column("indicators", sa.Text))
    unsummed = sa.text("indicators IS NULL AND band >= 0")
    op.create_index(
        "rollups_unsummed", "rollups", ["time_us"], sqlite_where=unsummed, postgresql_where=unsummed
    )
    op.add_column("alerts", sa.Column("place", sa.Text, nullable=False, server_default=""))
    op.drop_index("alerts_open", "alerts")
    is_open = sa.text("state != 'cleared'")
    key = ["machine", "kind", "subject", "place"]
    op.create_index(
        "alerts_open", "alerts", key, unique=True, sqlite_where=is_open, postgresql_where=is_open
    )
    op.add_column("assessments", sa.Column("time_us", sa.BigInteger))
    op.add_column("assessments", sa.Column("standing", sa.Text))
    op.add_column("assessments", sa.Column("unseen_us", sa.BigInteger))
    op.create_table(
        "verdicts",
        sa.Column("machine", sa.Text, primary_key=True),
        sa.Column("time_us", sa.BigInteger, primary_key=True),
        sa.Column("verdict", sa.Text, nullable=False),
        sa.Column("urgency", sa.Text),
        sa.Column("summary", sa.Text, nullable=False),
    )
    # What was judged from one reading is judged anew from them all.
    op.execute("UPDATE machines SET version = version + 1, past_version = past_version + 1")
