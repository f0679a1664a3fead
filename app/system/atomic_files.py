"""Writing a file whole or not at all."""

import secrets
from pathlib import Path


def write_whole(target: Path, content: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    unfinished = target.with_name(f".{secrets.token_hex(8)}")  # hidden, so that a training passes it over
    unfinished.write_bytes(content)
    unfinished.replace(target)
