"""The child process in which a scan is opened. It imports no more than that takes.

Each job is one task, since the pool may replace a child that has grown between two. Results are plain values, so that
the worker needn't import the libraries for scans.
"""

import os
from importlib import import_module
from pathlib import Path
from typing import Any

from app.system import processes


def prepare_child(memory_bytes: int) -> None:
    # Native decoders print what they find in a file.
    for descriptor in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    import_module("app.scans.normalising")
    processes.limit(CORE=0, DATA=memory_bytes)


def normalise_in_child(stage_file: Path, request: dict[str, Any]) -> dict[str, Any]:
    """Brings a mask to MNI space.

    `request` may name the file of the outline that the person `started_from`, on the scan's grid.
    """
    import numpy as np

    from app.scans.normalising import Request, normalise
    from app.scans.volume import Volume

    started_from = request.pop("started_from")
    result = normalise(Request(**request), stage_file.write_text)
    start = Volume.from_nifti(started_from.read_bytes()).data if started_from else None
    return vars(result) | {
        "quality": vars(result.quality),
        "drawn": result.drawn.to_nifti(),
        "scan_volume_ml": round(float(result.drawn.data.sum() * abs(np.linalg.det(result.drawn.affine)) / 1000), 3),
        "is_unchanged": start is not None and bool((start == result.drawn.data).all()),
        "keeps_a_part": start is not None and bool((start & result.drawn.data).any()),
    }


def outline_in_child(stage_file: Path, request: dict[str, Any]) -> dict[str, Any]:
    from app.scans.outlining import OutlineRequest, outline

    return vars(outline(OutlineRequest(**request), stage_file.write_text))
