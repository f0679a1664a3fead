"""A head without its face: the brain and what lies just around it, as bytes on the scan's own grid."""

from functools import cache

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage

from app.scans import tissues
from app.scans.reading import Head
from app.scans.volume import Volume, transform

# The skull is kept, since it shows where the brain ends. Towards the eyes and the nose, hardly anything is.
_KEPT_MM, _KEPT_NEAR_THE_FACE_MM = 10, 5
_BRIGHTEST_PERCENTILE = 99.7
# Where the fit is loose, the brain may lie this far from where the template has it.
_UNSURE_MM = 24


@cache
def _kept(more_mm: int) -> Volume:
    rim = more_mm // tissues.VOXEL_MM
    brain, affine = np.pad(tissues.tissues().brain, rim), tissues.AFFINE @ from_matvec(np.eye(3), [-rim] * 3)
    outside_mm = ndimage.distance_transform_edt(~brain, tissues.VOXEL_MM) if rim else tissues.tissues().outside_mm
    _, y, z = transform(affine, np.indices(brain.shape).reshape(3, -1)).reshape(3, *brain.shape)
    faces_forward = z < 0.7 * y - 35  # below a plane from the brow to the ears
    kept_mm = np.where(faces_forward, _KEPT_NEAR_THE_FACE_MM + more_mm / 2, _KEPT_MM + more_mm)
    return Volume((outside_mm <= kept_mm).view(np.uint8), affine)


def without_face(head: Head, to_scan: np.ndarray, is_fit_loose: bool = False) -> Volume:
    """Blanks all that lies away from the brain. An MR is scaled to bytes, and a CT keeps its scale.

    `to_scan` takes the template's millimetres to the scanner's.
    """
    scan, region = head.tissue, _kept(_UNSURE_MM if is_fit_loose else 0)
    kept = Volume(region.data, to_scan @ region.affine).as_mask_on(scan).data > 0
    if head.ct:
        return Volume(head.ct.data * kept, scan.affine)
    values, data = scan.data[kept], np.zeros(kept.shape, np.uint8)
    if len(values):
        brightest = np.percentile(values[:: len(values) // 200_000 + 1], _BRIGHTEST_PERCENTILE) or 1
        data[kept] = np.clip(values * np.float32(255 / brightest), 0, 255).round()
    return Volume(data, scan.affine)
