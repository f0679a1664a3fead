"""Step 1: the scan at 2 mm, evenly lit and from 0 to 1, with the lesion marked so that no fit uses it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from app.errors import InvalidInput
from app.scans import tissues
from app.scans.volume import Volume

_MOST_HEAD_MM = 600
_SHADING_VOXELS = 5  # of 4 mm


def not_a_head(cause: str) -> InvalidInput:
    return InvalidInput("not_a_head", f"{cause}. Send a T1, T2, FLAIR, DWI or CT of the whole head.")


@dataclass(frozen=True)
class OnTemplate:
    """An aligned scan, on the grid of `tissues`."""

    image: np.ndarray
    lesion: np.ndarray
    in_view: np.ndarray


@dataclass(frozen=True)
class Prepared:
    scan: Volume
    lesion: np.ndarray  # on the scan's grid, a little enlarged

    def on_template(self, to_scan: np.ndarray) -> OnTemplate:
        """Resamples the scan to the template's grid. `to_scan` takes the template's millimetres to the scanner's."""
        grid = to_scan @ tissues.AFFINE, tissues.SHAPE
        lesion = np.zeros(tissues.SHAPE, bool)
        if self.lesion.any():
            lesion = Volume(self.lesion.view(np.uint8), self.scan.affine).on_grid(*grid) > 0.3
        return OnTemplate(self.scan.on_grid(*grid), lesion, self.scan.covers(*grid))


def require_a_heads_size(scan: Volume) -> None:
    if (scan.voxel_mm * scan.data.shape).max() > _MOST_HEAD_MM:
        raise not_a_head(f"The scan measures over {_MOST_HEAD_MM} mm")


def no_finer_than_1_mm(scan: Volume) -> Volume:
    return scan if scan.voxel_mm.min() > 0.8 else scan.with_voxels_of(np.maximum(scan.voxel_mm, 1))


def prepare(scan: Volume, mask: Volume) -> Prepared:
    coarse = scan.with_voxels_of(np.full(3, tissues.VOXEL_MM))
    data = coarse.data
    lesion = ndimage.binary_dilation(mask.on_grid(coarse.affine, data.shape) > 0.25)
    if min(data.shape) < 8 or lesion.all() or not np.ptp(data[~lesion]):
        raise not_a_head("The scan is blank, or only a few millimetres thick")
    data = data / _shading(data, lesion)
    return Prepared(Volume(np.clip(data / np.percentile(_bright(data[~lesion]), 98), 0, 1), coarse.affine), lesion)


def _bright(values: np.ndarray) -> np.ndarray:
    return values[values >= values.mean()]


def _shading(data: np.ndarray, lesion: np.ndarray) -> np.ndarray:
    """The local mean of healthy tissue, which tends to the overall mean where there is none."""
    level = _bright(data[~lesion]).mean()
    tissue = ((data > 0.35 * level) & ~lesion)[::2, ::2, ::2].astype(np.float32)
    total, share = (ndimage.gaussian_filter(a, _SHADING_VOXELS) for a in (data[::2, ::2, ::2] * tissue, tissue))
    local = (total + 0.02 * level) / (share + 0.02)
    return ndimage.affine_transform(local, [0.5] * 3, output_shape=data.shape, order=1, mode="nearest")
