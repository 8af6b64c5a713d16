"""Kept waveforms, and each machine's recent vibration for the fleet."""

import sqlalchemy as sa
from alembic import op

revision = "waveforms"
down_revision = "indicators"


def upgrade() -> None:
    op.create_table(
        "waveforms",
        sa.Column("machine", sa.Text, primary_key=True),
        sa.Column("time_us", sa.BigInteger, primary_key=True),
        sa.Column("size_bytes", sa.Integer, nullable=False),
        sa.Column("of_finding", sa.Boolean, nullable=False),
        sa.Column("about", sa.Text, nullable=False),
        sa.Column("payload", sa.LargeBinary, nullable=False),
    )
    op.add_column("assessments", sa.Column("vibration", sa.Text))
    op.execute("UPDATE machines SET version = version + 1")
