"""Blurring and resampling as one matrix for each axis. That is several times faster than filtering the volume."""

from collections.abc import Iterable

import numpy as np


def along_axes(volume: np.ndarray, matrices: Iterable[np.ndarray]) -> np.ndarray:
    """Applies one matrix along each axis of a volume, as a blur or a resampling does.

    Each matrix has a row for each new position along its axis, and a column for each old one.
    """
    for matrix in matrices:
        volume = np.tensordot(volume, matrix, (0, 1))
    return volume


def occupied(volume: np.ndarray) -> list[np.ndarray]:
    """The positions along each axis at which the volume is not all zero."""
    return [np.flatnonzero(volume.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]


def gaussian(length: int, sigma: float, truncate: float = 2.5, mode: str = "reflect") -> np.ndarray:
    from scipy import ndimage  # slow to import

    return ndimage.gaussian_filter1d(np.eye(length, dtype=np.float32), sigma, 0, mode=mode, truncate=truncate)


def resampling(to_old: np.ndarray, old: Iterable[int], new: Iterable[int], mode: str = "constant") -> list[np.ndarray]:
    """Linear interpolation between grids of these shapes, whose axes `to_old` only scales and shifts."""
    from scipy import ndimage  # slow to import

    return [
        ndimage.affine_transform(np.eye(n, dtype=np.float32), [step, 1], [shift, 0], (m, n), order=1, mode=mode)
        for step, shift, n, m in zip(to_old.diagonal()[:3], to_old[:3, 3], old, new, strict=True)
    ]
