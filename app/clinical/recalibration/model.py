"""The part of a model that a recalibration adds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from app.clinical.metrics import HeldOut
from app.clinical.recalibration.adjustment import Adjustment
from app.errors import Notice


@dataclass(frozen=True)
class Original:
    """What a recalibration replaces in the model that it starts from, so that another can start from there too."""

    id: str
    name: str
    synthetic: bool
    held_out: HeldOut
    validation: dict[str, Any]
    warnings: list[Notice]


@dataclass(frozen=True)
class Recalibration:
    original: Original
    adjustment: Adjustment
    before: HeldOut  # the original's predictions for the local patients
    fingerprints: np.ndarray  # of the local lesions, sorted
    n_people: int
