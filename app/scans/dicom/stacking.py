"""Stacks parallel slices into a volume. They may be in any order, unevenly spaced, or sheared by a tilted gantry."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from app.scans.dicom.files import Plane, check_size
from app.scans.volume import Volume
from app.system.limits import Limits
from app.uploads.streams import unreadable

SAME_PLACE_MM = 0.05
_OFF_LINE_MM = 1
_FINEST_MM = 0.4


@dataclass(frozen=True)
class Frame:
    """One slice of a series: where it lies, and at which `index` of which `file` its pixels are."""

    file: int
    index: int
    plane: Plane
    shape: tuple[int, int]
    rank: tuple[float, ...] = ()  # of several frames at one place, the lowest is kept


def one_stack(frames: Sequence[Frame]) -> list[Frame]:
    """Drops localisers among the slices, and all but the first of several echoes or diffusion volumes."""
    if not frames:
        return []
    kinds = [(frame.shape, *frame.plane.steps.round(2).ravel() + 0.0) for frame in frames]
    usual = frames[kinds.index(Counter(kinds).most_common(1)[0][0])]
    kept, levels = [], np.empty(0)
    for frame in sorted(frames, key=lambda frame: frame.rank):
        level = frame.plane.origin @ usual.plane.normal
        is_parallel = frame.shape == usual.shape and np.allclose(frame.plane.steps, usual.plane.steps, atol=0.01)
        if is_parallel and not (np.abs(levels - level) < SAME_PLACE_MM).any():
            kept.append(frame)
            levels = np.append(levels, level)
    return kept


def stack(
    planes: Sequence[Plane], shape: tuple[int, int], slices: Iterable[tuple[int, np.ndarray]], limits: Limits
) -> Volume:
    """Stacks slices into a volume.

    `slices` has the pixels of some of the planes, by their index, and the others are empty.

    Uneven slices are interpolated onto even ones, as each arrives.
    """
    origins = np.array([plane.origin for plane in planes])
    levels = origins @ planes[0].normal
    order = np.argsort(levels)
    first, depths = origins[order[0]], levels[order] - levels[order[0]]
    along = (origins[order[-1]] - first) / depths[-1]
    if np.abs(first + np.outer(depths, along) - origins[order]).max() > _OFF_LINE_MM:
        raise unreadable("has slices that don't lie in one stack", "Export the series alone.")
    gaps = np.diff(depths)
    is_even = np.ptp(gaps) < 0.02 * gaps.mean()
    finest_mm = max(gaps.min(), _FINEST_MM)
    count = len(planes) if is_even else round(depths[-1] / finest_mm) + 1
    check_size(max(count, len(planes)), shape[0] * shape[1], limits)
    positions = np.interp(np.linspace(0, depths[-1], count), depths, np.arange(len(planes)))
    rank, data = np.argsort(order), np.zeros((count, *shape), np.float32)
    for index, pixels in slices:
        weights = (1 - np.abs(positions - rank[index])).round(2)
        for target in np.flatnonzero(weights > 0):
            data[target] += np.float32(weights[target]) * pixels
    affine = np.eye(4)
    affine[:3] = np.column_stack([along * depths[-1] / (count - 1), *planes[0].steps, first])
    return Volume(data, affine)
