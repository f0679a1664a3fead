"""The template as maps of tissue, on the grid that scans are fitted on.

A scan is explained as a linear mix of these maps, so one path serves every contrast, with or without skull.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from app.lesions import template
from app.lesions.separable import along_axes, gaussian, resampling

# Symmetric about the midline, so that reversing the first axis mirrors it.
SHAPE = (88, 104, 88)
VOXEL_MM = 2
AFFINE = np.array([[2.0, 0, 0, -87], [0, 2, 0, -120], [0, 0, 2, -78], [0, 0, 0, 1]])
GREY, WHITE, VENTRICLES, SULCI = range(4)
_SHELLS_MM = ((0, 3), (3, 7), (7, 12))
_VENTRICLE_DEPTH_MM, _SMALLEST_VENTRICLE_VOXELS = 12, 300


@dataclass(frozen=True)
class Tissues:
    maps: np.ndarray  # the four tissues, then shells around the brain, for skull and scalp
    brain: np.ndarray
    inner_brain: np.ndarray
    outside_mm: np.ndarray


def _on_grid(kind: str) -> np.ndarray:
    data, affine = template.load(kind)
    thinning = resampling(np.linalg.solve(affine, AFFINE), data.shape, SHAPE)
    smooth = [matrix @ gaussian(matrix.shape[1], 0.6, truncate=2) for matrix in thinning]
    shares = np.ascontiguousarray(data) / data.max()  # reordering is quickest while the values are still bytes
    return along_axes(shares.astype(np.float32), smooth)


@cache
def tissues() -> Tissues:
    brain = ndimage.binary_fill_holes(_on_grid("t1") > 0.12)
    outside, inside = (ndimage.distance_transform_edt(side, VOXEL_MM) for side in (~brain, brain))
    grey, white = _on_grid("gm") * brain, _on_grid("wm") * brain
    fluid, is_deep = np.clip(brain - grey - white, 0, 1), inside > _VENTRICLE_DEPTH_MM
    shells = [(outside > near) & (outside <= far) for near, far in _SHELLS_MM]
    maps = np.array([grey, white, fluid * is_deep, fluid * ~is_deep, *shells], np.float32)
    return Tissues(maps, brain, ndimage.binary_erosion(brain, iterations=2), outside)


@cache
def from_ventricles_mm() -> np.ndarray:
    """The distance from the lateral ventricles. Smaller pools of deep fluid are cisterns and sulci."""
    pools, _ = ndimage.label(tissues().maps[VENTRICLES] > 0.5)
    is_lateral = (np.bincount(pools.ravel()) >= _SMALLEST_VENTRICLE_VOXELS)[pools] & (pools > 0)
    return ndimage.distance_transform_edt(~is_lateral, VOXEL_MM).astype(np.float32)


def in_contrast_of(image: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The template as this scanner would show it: the mix of the maps that is nearest to the image."""
    maps, used = tissues().maps, np.flatnonzero(usable & (tissues().outside_mm <= 10))[::3]
    mix = np.linalg.lstsq(maps.reshape(len(maps), -1)[:, used].T, image.ravel()[used], rcond=1e-4)[0]
    return np.tensordot(mix, maps, 1)


def gain(image: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """What is left of the shading, now that the tissues are known."""
    seen, expected = (
        ndimage.gaussian_filter((each * usable)[::2, ::2, ::2], 5, truncate=2.5) + 1e-4
        for each in (image, in_contrast_of(image, usable))
    )
    gain = np.clip(seen / expected, 0.4, 2.5)
    return ndimage.affine_transform(gain, [0.5] * 3, output_shape=image.shape, order=1, mode="nearest")


def local_mean(image: np.ndarray, weight: np.ndarray, sigma_mm: float) -> np.ndarray:
    """A Gaussian blur of a 2 mm image, to which voxels without weight add nothing."""
    total, share = blurred_and_thinned([image * weight, weight], sigma_mm, 1)
    return total / np.maximum(share, 1e-3)


def blurred_and_thinned(images: Iterable[np.ndarray], sigma_mm: float, stride: int) -> np.ndarray:
    return np.array(
        [along_axes(image, [gaussian(n, sigma_mm / VOXEL_MM)[::stride] for n in image.shape]) for image in images]
    )
