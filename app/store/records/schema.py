"""The schema as it is now. Every change to it needs a migration."""

from datetime import UTC, datetime

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Date,
    DateTime,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
    TypeDecorator,
)


class Moment(TypeDecorator[datetime]):
    """A time in UTC. SQLite can't record a zone, so it is added on reading."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


metadata = MetaData()


def _table(name: str, *columns: Column | Index) -> Table:
    identity = Column("id", String(64), primary_key=True)
    return Table(name, metadata, identity, Column("created_at", Moment, nullable=False), *columns)


models = _table(
    "models",
    Column("summary", JSON, nullable=False),
    # A deleted model keeps its summary, which the reports of its predictions quote.
    Column("deleted_at", Moment),
)

active_model = Table(
    "active_model",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("model_id", String(64), ForeignKey("models.id")),
)

# A patient is all that is stored under one reference. The ID is random, so that it gives nothing away.
patients = _table("patients", Column("patient_ref", Text, nullable=False, unique=True))

jobs = _table(
    "jobs",
    Column("kind", String(16), nullable=False),
    Column("name", Text, nullable=False),
    Column("status", String(16), nullable=False, index=True),
    Column("stage", String(32), nullable=False),
    Column("progress", Double, nullable=False),
    Column("request", JSON, nullable=False),
    Column("excluded", JSON, nullable=False),
    Column("warnings", JSON, nullable=False),
    Column("model_id", String(64), index=True),
    Column("result", JSON),
    Column("error", JSON),
    Column("attempts", Integer, nullable=False),
    Column("lease", String(64)),
    Column("lease_expires_at", Moment),
    Column("finished_at", Moment),
    Column("owner", Text),
    # These two are for jobs on a scan. The source is the stored scan that a mask was drawn on, or else the job itself.
    Column("patient_id", String(64), index=True),
    Column("source_id", String(64), index=True),
)

# When a worker last asked each queue for work.
queues = Table("queues", metadata, Column("name", String(16), primary_key=True), Column("polled_at", Moment))

predictions = _table(
    "predictions",
    Column("model_id", String(64), ForeignKey("models.id"), nullable=False, index=True),
    Column("patient_ref", Text, index=True),
    Column("result", JSON, nullable=False),
    Column("outcome_aq", Double),
    Column("outcome_at", Moment),
    Column("lesion", LargeBinary, nullable=False),
    Column("normalisation_id", String(64), index=True),
    Column("owner", Text, index=True),
    # The prediction before it in its chain. When that one is deleted, this names the one before that.
    Column("replaces", String(64), index=True),
    Index("ix_predictions_created_at", "created_at"),
)

# The few facts of each prediction that lists and monitoring need, apart from its large row.
prediction_index = Table(
    "prediction_index",
    metadata,
    Column("id", String(64), primary_key=True),
    Column("visit_id", String(64), nullable=False),  # shared by a chain
    Column("source_id", String(64), nullable=False, index=True),  # shared by all visits on one lesion or scan
    Column("patient_id", String(64), index=True),
    Column("person", String(64), nullable=False),  # the patient, or without one the source
    Column("folded_ref", Text),  # to search and sort by, in any script
    Column("model_id", String(64), nullable=False),
    Column("owner", Text),
    Column("is_latest", Boolean, nullable=False),  # of its chain
    Column("assessed_on", Date, nullable=False),
    Column("volume_ml", Double, nullable=False),
    Column("level", Double, nullable=False),
    Column("aq", Double, nullable=False),
    Column("lower", Double, nullable=False),
    Column("upper", Double, nullable=False),
    Column("lesion_only_aq", Double, nullable=False),
    Column("lesion_only_lower", Double, nullable=False),
    Column("lesion_only_upper", Double, nullable=False),
    Column("optional_used", Text, nullable=False),  # the names, one on each line
    Column("in_doubt", Boolean, nullable=False),
    Column("patient_in_doubt", Boolean, nullable=False),
    Column("measured_aq", Double),  # only in the latest of a chain
    Column("is_measured", Boolean, nullable=False),
    Column("scores_match_the_test", Boolean, nullable=False),
    Index("ix_prediction_index_model", "model_id", "is_latest", "id"),
    Index("ix_prediction_index_measured", "is_measured", "model_id", "assessed_on", "visit_id"),
    Index("ix_prediction_index_person", "person", "is_latest", "assessed_on", "visit_id"),
)

normalisations = _table(
    "normalisations",
    Column("lesion", LargeBinary, nullable=False),
    Column("brain", LargeBinary, nullable=False),
)

# What a job on a scan leaves, beside a normalisation's result: heads without their faces, and masks on their grids.
scan_files = Table(
    "scan_files",
    metadata,
    Column("job_id", String(64), primary_key=True),
    Column("name", String(32), primary_key=True),
    Column("content", LargeBinary, nullable=False),
)

keys = _table(
    "keys",
    Column("name", Text, nullable=False),
    Column("role", String(16), nullable=False),
    Column("sha256", String(64), nullable=False, unique=True),
    Column("from_setting", Boolean, nullable=False),
    Column("last_address", Text),
    Column("expires_at", Moment),
    Column("revoked_at", Moment),
)

# The ID is the SHA-256 of the cookie, or of a sign-in link's token. It stands for a key, or for a user of the issuer.
sessions = _table(
    "sessions",
    Column("key_id", String(64), ForeignKey("keys.id")),
    Column("is_link", Boolean, nullable=False),
    Column("expires_at", Moment, nullable=False),
    Column("user_id", Text),
    Column("user_name", Text),
    Column("user_role", String(16)),
    Column("id_token", Text),  # kept only where signing out ends the issuer's session too
)

# The ID is the SHA-256 of the caller and the Idempotency-Key.
receipts = _table(
    "receipts",
    Column("fingerprint", String(64), nullable=False),
    Column("created", JSON, nullable=False),
)

audit = _table(
    "audit",
    Column("actor", Text),
    Column("actor_name", Text),
    Column("action", String(64), nullable=False),
    Column("resource", Text),
    Column("outcome", String(64), nullable=False),
    Column("address", Text),
    Column("request_id", String(64)),
    Index("ix_audit_action_created_at", "action", "created_at"),
)
