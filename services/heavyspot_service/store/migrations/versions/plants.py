"""Which machine files each worker has."""

import sqlalchemy as sa
from alembic import op

revision = "plants"
down_revision = "persons"


def upgrade() -> None:
    op.add_column("workers", sa.Column("plant", sa.Text))
