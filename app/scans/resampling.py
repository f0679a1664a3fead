"""Step 4: the mask and the brain on the service's 1 mm grid, each in one interpolation from the scanner's."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from app.lesions import Lesion, grid, template
from app.lesions.separable import along_axes, resampling
from app.scans import tissues
from app.scans.threads import in_parallel
from app.scans.volume import Volume, transform

# Enough to show how the brain's edge fits, and too little to reach the face.
_RIM_MM = 4
_AT_ONCE = 300_000


def _on_fine_grid(volume: np.ndarray) -> np.ndarray:
    """Resamples from the grid of `tissues` to the 1 mm grid. The result is flat, so a voxel's index finds its value."""
    matrices = resampling(np.linalg.solve(tissues.AFFINE, grid.AFFINE), tissues.SHAPE, grid.SHAPE, "nearest")
    return along_axes(volume.T, matrices[::-1]).ravel()


@dataclass(frozen=True)
class Mapping:
    to_scan: np.ndarray
    shifts: np.ndarray

    @cached_property
    def _fine_shifts(self) -> list[np.ndarray]:
        return [_on_fine_grid(shift) for shift in self.shifts]

    def sample(self, source: Volume, voxels: np.ndarray) -> np.ndarray:
        """An image's values at these voxels of the 1 mm grid."""
        shifts = self._fine_shifts

        def values_at(some: np.ndarray) -> np.ndarray:
            places = transform(np.linalg.solve(tissues.AFFINE, grid.AFFINE), np.array(grid.unravel(some)))
            places += [shift[some] for shift in shifts]
            return source.at(transform(self.to_scan @ tissues.AFFINE, places))

        return np.concatenate(in_parallel(values_at, np.array_split(voxels, len(voxels) // _AT_ONCE + 1)))


def pull_lesion(mask: Volume, mapping: Mapping) -> Lesion:
    """Resamples the mask to the 1 mm grid, and cuts it at a half.

    A lesion too thin for that keeps its strongest voxels, up to its volume.
    """
    corners = np.array(list(product(*((0, length) for length in mask.data.shape)))).T
    on_grid = transform(np.linalg.solve(mapping.to_scan @ grid.AFFINE, mask.affine), corners)
    reach = tissues.VOXEL_MM * np.abs(mapping.shifts).max() + 2
    low, high = (np.clip(end, 0, grid.SHAPE).astype(int) for end in (on_grid.min(1) - reach, on_grid.max(1) + reach))
    voxels = grid.ravel(*np.mgrid[tuple(map(slice, low, high))].astype(np.int32)).ravel()
    shares = mapping.sample(mask, voxels)
    chosen = np.flatnonzero(shares >= 0.5)
    if len(chosen) < shares.sum() / 2:
        chosen = np.argsort(-shares, kind="stable")[: max(round(float(shares.sum())), 1)]
    return Lesion.from_voxels(voxels[chosen])


def pull_brain(scan: Volume, mapping: Mapping, white: float | None = None) -> np.ndarray:
    """Resamples the brain to the 1 mm grid, as bytes that are 0 outside it. By default, its brightest part is white."""
    near = _on_fine_grid(tissues.tissues().outside_mm <= _RIM_MM) > 0.5
    voxels = np.flatnonzero(near | (template.anatomy().ravel("F") > 0))
    values = mapping.sample(scan, voxels)
    white = white or float(np.percentile(values[::7], 99)) or 1
    return grid.paint(voxels, np.clip(255 * values / white, 0, 255).astype(np.uint8))
