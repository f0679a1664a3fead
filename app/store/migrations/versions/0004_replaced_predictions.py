"""Format 3: a prediction can replace an earlier one of the same lesion."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("predictions", sa.Column("replaces", sa.String(64)))
    op.create_index("ix_predictions_replaces", "predictions", ["replaces"])
