"""The Western Aphasia Battery's severity bands. They apply to values rounded to one decimal, as shown."""

import numpy as np

CATEGORIES = ("very_severe", "severe", "moderate", "mild")
# Halfway between the last shown value of one band and the first of the next: 25.9|26, 50.9|51 and 75|75.1.
BOUNDARIES = np.array([25.95, 50.95, 75.05])
NON_APHASIC = 93.8
NON_APHASIC_BOUNDARY = 93.75


def as_shown(values: np.ndarray) -> np.ndarray:
    return np.clip(values, 0, 100).round(1) + 0.0  # adding zero turns −0.0 into 0.0


def band(values: np.ndarray) -> np.ndarray:
    """Each score's severity band, as a position in `CATEGORIES`."""
    return np.searchsorted(BOUNDARIES, values)
