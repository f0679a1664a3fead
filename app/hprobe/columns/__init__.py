"""Products with the predictor matrix X, which is where a fit spends its time."""

import numpy as np

from app.hprobe.columns.base import HeldColumns
from app.hprobe.columns.changes import Changes
from app.hprobe.columns.dense import Dense
from app.hprobe.columns.patterns import Patterns

__all__ = ["HeldColumns", "hold_columns"]

# Above this share of entries differing from their neighbour, Patterns is faster than Changes.
_MAX_CHANGING_SHARE = 0.03


def hold_columns(X: np.ndarray) -> HeldColumns:
    """X in the form with the fastest products. All forms are exact."""
    ones = X if X.dtype == bool else X == 1
    if X.dtype != bool and np.count_nonzero(ones) + np.count_nonzero(X == 0) < X.size:
        return Dense(X)
    changing = np.count_nonzero(ones[:, 1:] != ones[:, :-1])
    return Changes(ones) if changing <= _MAX_CHANGING_SHARE * X.size else Patterns(ones)
