"""Format 2: who made a prediction or a job, sessions of the issuer's users, and signs of life from workers."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("owner", sa.Text))
    op.add_column("predictions", sa.Column("owner", sa.Text))
    op.create_index("ix_predictions_owner", "predictions", ["owner"])
    with op.batch_alter_table("sessions") as sessions:
        sessions.alter_column("key_id", nullable=True)
        sessions.add_column(sa.Column("user_id", sa.Text))
        sessions.add_column(sa.Column("user_name", sa.Text))
        sessions.add_column(sa.Column("user_role", sa.String(16)))
    queues = op.create_table(
        "queues", sa.Column("name", sa.String(16), primary_key=True), sa.Column("polled_at", sa.DateTime(timezone=True))
    )
    op.bulk_insert(queues, [{"name": "aq"}, {"name": "aqscans"}])
