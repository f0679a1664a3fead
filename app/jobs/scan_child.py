"""The child process in which a scan is opened. It imports no more than that takes."""

import os
from importlib import import_module
from pathlib import Path
from typing import Any

from app import processes
from app.errors import Notice
from app.lesions import Lesion


def prepare_child(memory_bytes: int) -> None:
    # Native decoders print what they find in a file.
    for descriptor in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    import_module("app.scans.normalising")
    processes.limit(CORE=0, DATA=memory_bytes)


def normalise_in_child(
    stage_file: Path, request: dict[str, Any]
) -> tuple[Lesion, bytes, dict[str, float], list[Notice]]:
    """As one task, since the pool may replace a child that has grown between two."""
    from app.scans.normalising import Request, normalise

    result = normalise(Request(**request), stage_file.write_text)
    return result.lesion, result.brain, vars(result.quality), result.warnings
