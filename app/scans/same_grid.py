"""Whether a mask was drawn on the scan that it came with, as far as their grids tell."""

from itertools import product

import numpy as np

from app.errors import InvalidInput, Notice
from app.lesions.space import is_a_templates_box
from app.scans.volume import Volume, transform

_MOST_OUT_OF_VIEW = 0.1
_SAME_AXES = np.cos(np.radians(1))
_SAME_EDGE_MM, _SAME_VOXEL = 1.1, 0.1
_CHECK = "Check the picture, or send the scan that it was drawn on."


def mismatch(cause: str) -> InvalidInput:
    return InvalidInput("mask_not_on_scan", f"{cause}. Send the mask with the very scan that it was drawn on.")


def from_other_series(sign: str) -> Notice:
    detail = f"{sign}. If the patient moved between the two series, the lesion is out of place. {_CHECK}"
    return Notice("mask_from_other_series", detail)


def compare_grids(scan: Volume, mask: Volume, is_whole_image: bool) -> list[Notice]:
    """Checks that the mask was drawn on this scan.

    Raises if the mask lies outside the scan. A DICOM outline is no whole image: it holds only its own slices.
    """
    marked = np.array(np.nonzero(mask.data))
    voxels = transform(np.linalg.solve(scan.affine, mask.affine), marked[:, :: marked.shape[1] // 50_000 + 1])
    outside = ((voxels < -1) | (voxels > np.array(scan.data.shape)[:, None])).any(axis=0).mean()
    if outside > _MOST_OUT_OF_VIEW:
        raise mismatch(f"{outside:.0%} of the mask lies outside the scan")
    # A tilted gantry skews the third axis, and converters then resample the scan. So two axes are enough.
    if (parallel := (np.abs(mask.directions.T @ scan.directions).max(axis=1) > _SAME_AXES).sum()) < 2:
        detail = (
            "The mask's axes differ from the scan's, so it was drawn on another series. If the patient moved between "
            f"the two, the lesion is out of place. {_CHECK}"
        )
        return [Notice("mask_on_other_axes", detail)]
    return _compare_boxes(scan, mask) if is_whole_image and parallel == 3 else []


def _compare_boxes(scan: Volume, mask: Volume) -> list[Notice]:
    """Checks that a mask has its scan's grid.

    It has if it covers the same box at any voxel size, or if one is a cut-out of the other.
    """
    to_scan = np.linalg.solve(scan.affine, mask.affine)
    beyond = (_box(mask, to_scan, 0.5) - _box(scan, np.eye(4), 0.5)) * [[-1], [1]] * scan.voxel_mm
    # A program that resamples may keep the centres of the outer voxels in place, or their edges.
    slack = _SAME_EDGE_MM + np.abs(np.abs(to_scan[:3, :3]).sum(axis=1) - 1) * scan.voxel_mm
    shares_voxels = np.abs(to_scan - np.rint(to_scan)).max() < _SAME_VOXEL
    if (np.abs(beyond) <= slack).all():
        return []
    if is_a_templates_box(_box(mask, mask.affine, 0), 2.5):
        cause = "The mask has a template's grid and the scan has not, so the mask seems to be in MNI space already"
    elif (np.abs(beyond.sum(axis=0)) <= _SAME_EDGE_MM).all():
        shift = np.linalg.norm(beyond[1])
        cause = f"The mask has the scan's size, but lies {shift:.0f} mm off, as when an origin is moved after drawing"
    elif shares_voxels and ((beyond <= slack).all() or (beyond >= -slack).all()):
        return []
    else:
        return [from_other_series("The mask's grid is not the scan's, so it was drawn on another series")]
    return [Notice("mask_on_other_grid", f"{cause}. The lesion is then out of place. {_CHECK}")]


def _box(volume: Volume, matrix: np.ndarray, rim: float) -> np.ndarray:
    """The lowest and the highest coordinates of its voxels under the matrix, with a rim in voxels."""
    ends = [(-rim, length - 1 + rim) for length in volume.data.shape]
    corners = transform(matrix, np.array(list(product(*ends))).T)
    return np.array([corners.min(axis=1), corners.max(axis=1)])
