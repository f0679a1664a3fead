"""Whether a mask is a solid lesion, or only a part of one: its edge, or some of its slices.

Of 912 real and reconstructed masks, none encloses more than 7% of its volume, none lies in slabs over 3.2 times as wide
as they are thick, and none of over 3 mL is thinner than 1.8 mm.
"""

import numpy as np

from app.errors import Notice
from app.lesions import grid, runs
from app.lesions.lesion import Lesion

_HOLLOW_SHARE = 0.5
# A narrower slab is a tiny lesion's whole extent, or one of several tiny lesions.
_FLAT_RATIO, _FLAT_FROM_MM, _REPEATING_FROM_MM = 4, 12, 5
_THIN_MM, _THIN_FROM_ML = 1.3, 3
# A shell that is thicker loses less than half of a large lesion.
_THICKEST_SHELL_MM = 5


def outline_doubts(edges: np.ndarray, shape: tuple[int, ...], voxel_mm: np.ndarray) -> list[Notice]:
    """Doubts whether a mask is a whole lesion, and not a hollow line or a few of its slices.

    `edges` are the runs of marked voxels in an image of this shape, counted along its first axis fastest.
    """
    starts, stops = runs.split(edges[::2], edges[1::2], shape[0])
    places, lengths = np.array(grid.unravel(starts, shape)), stops - starts
    thickness = _mean_thickness(Lesion(edges), len(starts), shape, voxel_mm)
    if cause := _slabs(places, lengths, voxel_mm):
        remedy = "Draw it on every slice, or fill in between them"
    elif thickness < _THICKEST_SHELL_MM and _is_hollow(places, lengths):
        cause, remedy = "is hollow, as if only its edge were drawn", "Fill it in"
    elif thickness < _THIN_MM and lengths.sum() * voxel_mm.prod() > _THIN_FROM_ML * grid.VOXELS_PER_ML:
        cause, remedy = "is thin everywhere, like an edge or separate slices", "Fill it in"
    else:
        return []
    detail = (
        f"The lesion {cause}. Its volume is then too small, and the estimate too hopeful. {remedy}, and send it again."
    )
    return [Notice("incomplete_outline", detail)]


def _mean_thickness(marked: Lesion, n_runs: int, shape: tuple[int, ...], voxel_mm: np.ndarray) -> float:
    """A lesion's mean thickness in mm, as twice its volume over its surface.

    The surface is counted from the voxels that have no neighbour along an axis.
    """
    ends = [1 - Lesion(marked.edges + step).share_within(marked) for step in (shape[0], shape[0] * shape[1])]
    return float(1 / (np.array([n_runs / marked.size, *ends]) / voxel_mm).sum())


def _slabs(places: np.ndarray, lengths: np.ndarray, voxel_mm: np.ndarray) -> str | None:
    """Says so if, along some axis, the lesion lies mostly in flat slabs, or in slabs that repeat evenly."""
    steps = np.bincount(places[0] + lengths)
    along_rows = np.cumsum(np.bincount(places[0], minlength=len(steps)) - steps)
    for axis, counts in enumerate([along_rows, *(np.bincount(index, lengths) for index in places[1:])]):
        first, beyond = runs.of_flags(counts > 0).reshape(-1, 2).T
        volumes = np.add.reduceat(counts, first)
        widths = np.sqrt(np.maximum.reduceat(counts, first) * voxel_mm.prod() / voxel_mm[axis])
        is_flat = widths >= np.maximum(_FLAT_RATIO * (beyond - first) * voxel_mm[axis], _FLAT_FROM_MM)
        repeats = len(first) > 2 and not np.ptp(np.diff(first)) and not np.ptp(beyond - first)
        if 2 * volumes[is_flat | (repeats & (widths >= _REPEATING_FROM_MM))].sum() > volumes.sum():
            if len(first) > 1:
                return f"has gaps between its slices: it lies in {len(first)} separate layers"
            return f"is flat: it lies in one slice or layer, {(beyond - first).item() * voxel_mm[axis]:.2g} mm thick"
    return None


def _is_hollow(places: np.ndarray, lengths: np.ndarray) -> bool:
    """Whether, in the slices along some axis, it encloses half as much as it marks."""
    in_one_row = (places[1:, 1:] == places[1:, :-1]).all(axis=0)
    if (np.diff(places[0]) - lengths[:-1])[in_one_row].sum() < _HOLLOW_SHARE * lengths.sum():
        return False
    from scipy import ndimage  # slow to import, and few masks get this far

    local = places - places.min(axis=1, keepdims=True) + 1
    empty = np.ones(np.array([(local[0] + lengths).max(), *local[1:].max(axis=1)]) + 2, bool)
    empty[runs.members(local[0], local[0] + lengths), *local[1:].repeat(lengths, axis=1)] = False

    def enclosed(plane: np.ndarray) -> int:
        return int((ndimage.label(plane)[0] > 1).sum())  # the first region holds the plane's corner

    return any(sum(map(enclosed, np.moveaxis(empty, axis, 0))) >= _HOLLOW_SHARE * lengths.sum() for axis in range(3))
