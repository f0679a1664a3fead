"""A lesion blurred onto 8 mm blocks, which lie symmetrically about the midline."""

from functools import cache

import numpy as np

from app.lesions import grid
from app.lesions.separable import along_axes

SHAPE = (24, 28, 23)
_FINE_MM = 4
_SHIFT = (5, 0, 0)


@cache
def _blur_and_pool(blocks: int) -> np.ndarray:
    """Along one axis: a Gaussian with an SD of one block, then the mean of each two."""
    offsets = np.arange(2 * blocks)[:, None] - np.arange(2 * blocks)
    blur = np.exp(-0.5 * offsets**2) / np.sqrt(2 * np.pi)
    return blur.reshape(blocks, 2, -1).mean(axis=1)


def coarse_map(voxels: np.ndarray) -> np.ndarray:
    """The square root of each block's lesioned share, from 0 to 255. The root lets small lesions count."""
    fine_shape = tuple(2 * blocks for blocks in SHAPE)
    i, j, k = ((index + shift) // _FINE_MM for index, shift in zip(grid.unravel(voxels), _SHIFT, strict=True))
    counts = np.bincount((i * fine_shape[1] + j) * fine_shape[2] + k, minlength=np.prod(fine_shape))
    shares = counts.reshape(fine_shape) / _FINE_MM**3
    return np.rint(255 * np.sqrt(np.minimum(_halved(shares), 1))).astype(np.uint8)


def block_loads(coarse: np.ndarray) -> np.ndarray:
    """The lesioned share of each 16 mm block, blurred once more, as a vector."""
    return _halved(np.pad((coarse / 255) ** 2, [(0, blocks % 2) for blocks in SHAPE])).ravel()


def _halved(shares: np.ndarray) -> np.ndarray:
    return along_axes(shares, [_blur_and_pool(length // 2) for length in shares.shape])
