"""A structure set's contours as slices of pixels."""

from collections import defaultdict

import numpy as np
from PIL import Image, ImageDraw

from app.lesions.values import not_a_mask
from app.scans.dicom.files import Plane, check_size
from app.scans.dicom.stacking import SAME_PLACE_MM
from app.scans.volume import Volume
from app.system.limits import Limits
from app.uploads.streams import unreadable

_PIXEL_MM, _SUBPIXELS = 0.5, 4
_MOST_CONTOUR_MM = 400
_INSIDE_SHARE = 0.95
Slices = list[tuple[Plane, np.ndarray]]


def rasterised(contours: list[np.ndarray], are_exclusive: bool, scan: Volume, limits: Limits) -> Slices:
    """Fills contours to slices of pixels.

    On the scan's axes if they lie in the contours' plane. `are_exclusive` contours cancel wherever they overlap.
    """
    normal = max((np.cross(points, np.roll(points, -1, 0)).sum(axis=0) for points in contours), key=np.linalg.norm)
    normal /= np.linalg.norm(normal)
    across = np.cross(normal, scan.directions[:, np.abs(normal @ scan.directions).argmin()])
    across /= np.linalg.norm(across)
    basis = np.array([np.cross(across, normal), across, normal])
    by_level: dict[float, list[np.ndarray]] = defaultdict(list)
    for points in (points @ basis.T for points in contours):
        near = (known for known in by_level if abs(known - points[0, 2]) < 4 * SAME_PLACE_MM)
        level = next(near, points[:, 2].mean())
        by_level[level].append(points[:, :2])
        if np.ptp(points[:, 2]) > 1:
            raise unreadable("has outlines in several directions", "Export the lesion as a segmentation (SEG).")
    everything = np.concatenate(contours) @ basis[:2].T
    if np.ptp(everything, axis=0).max() > _MOST_CONTOUR_MM:
        raise not_a_mask("The outline is larger than a head")
    corner = everything.min(axis=0) - 2 * _PIXEL_MM
    rows, columns = (np.ptp(everything, axis=0) / _PIXEL_MM).astype(int) + 5
    check_size(len(by_level), rows * columns, limits)
    slices = []
    for level, outlines in by_level.items():
        polygons = [((points - corner) / _PIXEL_MM + 0.5) * _SUBPIXELS for points in outlines]
        inside = _filled(polygons, (rows * _SUBPIXELS, columns * _SUBPIXELS), are_exclusive)
        shares = inside.reshape(rows, _SUBPIXELS, columns, _SUBPIXELS).mean(axis=(1, 3), dtype=np.float32)
        slices.append((Plane(np.array([*corner, level]) @ basis, basis[:2] * _PIXEL_MM), shares))
    return slices


def _filled(polygons: list[np.ndarray], shape: tuple[int, int], are_exclusive: bool) -> np.ndarray:
    """Fills one slice's polygons. Those that overlap are joined, and only one wholly inside another is a hole."""

    def drawn(index: int) -> np.ndarray:
        canvas = Image.new("1", shape[::-1])
        ImageDraw.Draw(canvas).polygon(polygons[index][:, ::-1].ravel().tolist(), 1)
        return np.asarray(canvas)

    inside, count = np.zeros(shape, bool), len(polygons)
    corners = np.concatenate(polygons).astype(int).T
    owners = np.repeat(np.arange(count), list(map(len, polygons)))
    areas, holds = np.zeros(count), np.zeros((count, count), bool)
    for index in range(count):
        pixels = drawn(index)
        inside ^= pixels
        areas[index] = pixels.sum()
        holds[index] = np.bincount(owners, pixels[tuple(corners)]) >= _INSIDE_SHARE * np.bincount(owners)
    if are_exclusive or count == 1:
        return inside
    holds &= areas[:, None] > areas
    # Largest first: a polygon is a hole if the smallest one around it is not.
    is_hole, parents = np.zeros(count, bool), np.where(holds, areas[:, None], np.inf).argmin(axis=0)
    for index in np.argsort(-areas).tolist():
        is_hole[index] = holds[:, index].any() and not is_hole[parents[index]]
    inside[:] = False
    for index in np.flatnonzero(~is_hole).tolist():
        part = drawn(index).copy()
        for hole in np.flatnonzero(is_hole & holds[index]).tolist():
            part &= ~drawn(hole)
        inside |= part
    return inside
