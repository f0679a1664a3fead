"""Format 4: patients, and an index of the predictions. `store/upgrading.py` fills both from what is stored."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

ID = sa.String(64)


def upgrade() -> None:
    op.create_table(
        "patients",
        sa.Column("id", ID, primary_key=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("patient_ref", sa.Text, nullable=False),
        sa.UniqueConstraint("patient_ref"),
    )
    op.add_column("sessions", sa.Column("id_token", sa.Text))
    op.add_column("jobs", sa.Column("patient_id", ID))
    op.add_column("jobs", sa.Column("source_id", ID))
    for column in ("model_id", "patient_id", "source_id"):
        op.create_index(f"ix_jobs_{column}", "jobs", [column])

    numbers = ["volume_ml", "level", "aq", "lower", "upper", "lesion_only_aq", "lesion_only_lower", "lesion_only_upper"]
    flags = ["is_latest", "in_doubt", "patient_in_doubt", "is_measured", "scores_match_the_test"]
    op.create_table(
        "prediction_index",
        sa.Column("id", ID, primary_key=True),
        *(sa.Column(name, ID, nullable=False) for name in ("visit_id", "source_id", "person", "model_id")),
        sa.Column("patient_id", ID),
        sa.Column("folded_ref", sa.Text),
        sa.Column("owner", sa.Text),
        sa.Column("assessed_on", sa.Date, nullable=False),
        sa.Column("optional_used", sa.Text, nullable=False),
        sa.Column("measured_aq", sa.Double),
        *(sa.Column(name, sa.Double, nullable=False) for name in numbers),
        *(sa.Column(name, sa.Boolean, nullable=False) for name in flags),
    )
    indexes = {
        "source_id": ["source_id"],
        "patient_id": ["patient_id"],
        "model": ["model_id", "is_latest", "id"],
        "measured": ["is_measured", "model_id", "assessed_on", "visit_id"],
        "person": ["person", "is_latest", "assessed_on", "visit_id"],
    }
    for name, columns in indexes.items():
        op.create_index(f"ix_prediction_index_{name}", "prediction_index", columns)
