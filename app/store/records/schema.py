"""The schema as it is now. Every change to it needs a migration."""

from datetime import UTC, datetime

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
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
    Column("model_id", String(64)),
    Column("result", JSON),
    Column("error", JSON),
    Column("attempts", Integer, nullable=False),
    Column("lease", String(64)),
    Column("lease_expires_at", Moment),
    Column("finished_at", Moment),
    Column("owner", Text),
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
