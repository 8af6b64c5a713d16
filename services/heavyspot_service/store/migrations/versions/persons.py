"""Who acknowledged or shelved an alert."""

import sqlalchemy as sa
from alembic import op

revision = "persons"
down_revision = "workers"


def upgrade() -> None:
    op.add_column("alert_history", sa.Column("person", sa.Text, nullable=False, server_default=""))
