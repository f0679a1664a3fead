"""Format 2: normalised scans, and the predictions made from them."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "normalisations",
        sa.Column("id", sa.String(64), primary_key=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("lesion", sa.LargeBinary, nullable=False),
        sa.Column("brain", sa.LargeBinary, nullable=False),
    )
    op.add_column("predictions", sa.Column("normalisation_id", sa.String(64)))
    op.create_index("ix_predictions_normalisation_id", "predictions", ["normalisation_id"])
