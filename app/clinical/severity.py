"""The Western Aphasia Battery's severity bands. They apply to values rounded to one decimal, as shown."""

import numpy as np

NON_APHASIC = 93.8
# Where each band begins and ends. A band has its lower end, but for 75 itself, which is still moderate.
BANDS = {"very_severe": (0, 26), "severe": (26, 51), "moderate": (51, 75), "mild": (75, NON_APHASIC)}
CATEGORIES = tuple(BANDS)
# Halfway between the last shown value of one band and the first of the next.
_HALF_A_STEP = 0.05
BOUNDARIES = np.round([BANDS[name][0] for name in CATEGORIES[1:]] + _HALF_A_STEP * np.array([-1, -1, 1]), 2)
NON_APHASIC_BOUNDARY = round(NON_APHASIC - _HALF_A_STEP, 2)


def as_shown(values: np.ndarray) -> np.ndarray:
    return np.clip(values, 0, 100).round(1) + 0.0  # adding zero turns −0.0 into 0.0


def band(values: np.ndarray) -> np.ndarray:
    """Each score's severity band, as a position in `CATEGORIES`."""
    return np.searchsorted(BOUNDARIES, values)
