"""Choosing the voxels that a fit may use, from the training patients alone."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from app.lesions import Lesion, grid, runs

MAX_VOXELS = 30_000
MIN_PATIENTS_EACH_WAY = 3
_SCORE_UNIT = 1e-4


def sums_over(lesions: Sequence[Lesion], *weights: np.ndarray) -> list[np.ndarray]:
    """Sums whole-number weights, one for each lesion, over the lesions that hold each voxel.

    A sum changes only where some lesion's run of voxels starts or stops. So this returns those bounds and then, for
    each set of weights, the sum in each stretch from one bound to the next.
    """
    changes = [np.zeros(grid.SIZE + 1, each.dtype) for each in weights]
    for lesion, *own_weights in zip(lesions, *weights, strict=True):
        edges = lesion.edges.astype(np.intp)
        for change, weight in zip(changes, own_weights, strict=True):
            np.add.at(change, edges[::2], weight)
            np.add.at(change, edges[1::2], -weight)
    bounds = np.flatnonzero(reduce(np.logical_or, changes))
    return [bounds, *(change[bounds].cumsum(dtype=np.int64)[:-1] for change in changes)]


def screen(lesions: Sequence[Lesion], scores: np.ndarray) -> np.ndarray:
    """The sorted indices of the voxels most correlated with the score. Ties go to the lower index."""
    n = len(lesions)
    units = np.rint(scores / _SCORE_UNIT).astype(np.int64)  # whole numbers keep ties exact
    bounds, counts, sums = sums_over(lesions, np.ones(n, np.int32), units)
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
