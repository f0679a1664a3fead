"""A head without its face: the brain and what lies just around it, as bytes on the scan's own grid."""

from functools import cache

import numpy as np

from app.scans import tissues
from app.scans.volume import Volume, transform

# The skull is kept, since it shows where the brain ends. Towards the eyes and the nose, hardly anything is.
_KEPT_MM, _KEPT_NEAR_THE_FACE_MM = 10, 5
_BRIGHTEST_PERCENTILE = 99.7


@cache
def _kept() -> np.ndarray:
    _, y, z = transform(tissues.AFFINE, np.indices(tissues.SHAPE).reshape(3, -1)).reshape(3, *tissues.SHAPE)
    faces_forward = z < 0.7 * y - 35  # below a plane from the brow to the ears
    return (tissues.tissues().outside_mm <= np.where(faces_forward, _KEPT_NEAR_THE_FACE_MM, _KEPT_MM)).view(np.uint8)


def without_face(scan: Volume, to_scan: np.ndarray) -> Volume:
    """Blanks all that lies away from the brain, and scales the rest to bytes.

    `to_scan` takes the template's millimetres to the scanner's.
    """
    kept = Volume(_kept(), to_scan @ tissues.AFFINE).as_mask_on(scan).data > 0
    values, data = scan.data[kept], np.zeros(kept.shape, np.uint8)
    if len(values):
        brightest = np.percentile(values[:: len(values) // 200_000 + 1], _BRIGHTEST_PERCENTILE) or 1
        data[kept] = np.clip(values * np.float32(255 / brightest), 0, 255).round()
    return Volume(data, scan.affine)
