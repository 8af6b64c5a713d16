"""The workers that share the readings."""

import sqlalchemy as sa
from alembic import op

revision = "workers"
down_revision = "packed"


def upgrade() -> None:
    op.create_table(
        "workers",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("state", sa.Text, nullable=False),
        sa.Column("seen_us", sa.BigInteger),
    )
