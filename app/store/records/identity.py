"""IDs, times and hashes, as all tables have them."""

import hashlib
import re
import secrets
import time
from datetime import UTC, datetime
from typing import Any

ID_PATTERN = "^[0-9a-f]{32}$"


def new_id() -> str:
    """Makes an ID. It begins with the time, so that IDs sort by age and serve as cursors."""
    return f"{time.time_ns() // 1000:014x}{secrets.token_hex(9)}"


def is_id(text: str) -> bool:
    return re.fullmatch(ID_PATTERN, text) is not None


def now() -> datetime:
    return datetime.now(UTC)


def new_row() -> dict[str, Any]:
    return {"id": new_id(), "created_at": now()}


def sha256(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
