"""Choosing the voxels that a fit may use, from the training patients alone."""

from collections.abc import Sequence

import numpy as np

from app.lesions import Lesion, grid, runs

MAX_VOXELS = 30_000
MIN_PATIENTS_EACH_WAY = 3
_SCORE_UNIT = 1e-4
_COUNT_BITS = 20


def sum_over(lesions: Sequence[Lesion], weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sums whole-number weights, one for each lesion, over the lesions that hold each voxel.

    The sum changes only where some lesion's run of voxels starts or stops. So this gives those bounds, and the sum in
    each stretch from one bound to the next.
    """
    changes = np.zeros(grid.SIZE + 1, np.int64)
    for lesion, weight in zip(lesions, weights, strict=True):
        np.add.at(changes, lesion.starts, weight)
        np.add.at(changes, lesion.stops, -weight)
    bounds = np.flatnonzero(changes != 0)
    return bounds, np.cumsum(changes[bounds])[:-1]


def _counts_and_sums(lesions: Sequence[Lesion], scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stretches' bounds, how many lesions hold each stretch, and the sum of those patients' whole-number scores.

    One pass gives both, in half the time of two (docs/performance.md). Each patient adds their score in the high bits
    of an integer, and 1 in its low bits, which hold far more patients than a cohort has.
    """
    bounds, both = sum_over(lesions, (scores << _COUNT_BITS) + 1)
    return bounds, both & (2**_COUNT_BITS - 1), both >> _COUNT_BITS


def screen(lesions: Sequence[Lesion], scores: np.ndarray) -> np.ndarray:
    """The sorted indices of the voxels most correlated with the score. Ties go to the lower index."""
    n = len(lesions)
    units = np.rint(scores / _SCORE_UNIT).astype(np.int64)  # whole numbers keep ties exact
    bounds, counts, sums = _counts_and_sums(lesions, units)
    eligible = np.flatnonzero((counts >= MIN_PATIENTS_EACH_WAY) & (counts <= n - MIN_PATIENTS_EACH_WAY))
    if not len(eligible):
        return np.zeros(1, np.int32)  # a voxel in the grid's corner: a fit then rests on its other terms
    counts, sums = counts[eligible], sums[eligible]
    strength = np.abs(n * sums - counts * units.sum()) / np.sqrt(counts * (n - counts))
    if len(strength) > MAX_VOXELS:  # each stretch is at least one voxel long
        contenders = strength >= np.partition(strength, -MAX_VOXELS)[-MAX_VOXELS]
        eligible, strength = eligible[contenders], strength[contenders]
    ranked = eligible[np.argsort(-strength, kind="stable")]
    return np.sort(runs.members(bounds[ranked], bounds[ranked + 1])[:MAX_VOXELS]).astype(np.int32)


def lesion_matrix(lesions: Sequence[Lesion], voxels: np.ndarray) -> np.ndarray:
    """Boolean, of shape (len(lesions), len(voxels))."""
    return np.array([lesion.contains(voxels) for lesion in lesions])
