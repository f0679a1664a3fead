"""Bringing an image's voxels onto the grid by its affine."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from app.errors import InvalidInput
from app.lesions import grid, runs
from app.lesions.formats.header import Header
from app.lesions.lesion import Lesion
from app.uploads.streams import unreadable

# Tilts of the axes, as sines. The first is mere rounding error, and the second is one degree.
_ROUNDING_TILT, _MAX_TILT = 3e-3, 0.0175
_TILT_REACH = 6
_VOXEL_MM = (0.2, 10.0)
_FROM_MILLIMETRES = np.linalg.inv(grid.AFFINE)
HEAD_MM = 130


def not_in_mni_space(cause: str) -> InvalidInput:
    return InvalidInput(
        "not_in_mni_space",
        f"{cause}, so the mask seems not to be in MNI space. Normalise it by sending it with the scan that it was "
        "drawn on, under New patient in the web app (programs: with `aq predict --scan`, or to /v1/normalisations).",
    )


def _snapped(values: np.ndarray, unit: float, tolerance: float) -> np.ndarray:
    nearest = np.rint(values / unit) * unit
    return np.where(np.abs(values - nearest) <= tolerance, nearest, values)


@dataclass(frozen=True)
class Placement:
    """Along grid axis a, position m of the image's axis `axes[a]` lies at `origins[a] + m * steps[a]`."""

    shape: tuple[int, ...]
    axes: np.ndarray
    steps: np.ndarray
    origins: np.ndarray
    tilt: np.ndarray | None = None  # from there to the true place, where the axes are slightly oblique

    @classmethod
    def of(cls, header: Header) -> Self:
        affine = header.affine
        if not np.isfinite(affine).all() or np.abs(affine).max() > 1e9 or not affine[:3, :3].any(axis=0).all():
            raise unreadable("has a corrupt affine in its header")
        to_grid = (_FROM_MILLIMETRES @ affine)[:3]
        sizes = np.linalg.norm(to_grid[:, :3], axis=0)
        if sizes.min() < _VOXEL_MM[0] or sizes.max() > _VOXEL_MM[1]:
            if header.unit:
                cause = f"gives the {header.unit} as its unit, by which the voxels measure {_millimetres(sizes)}"
                raise unreadable(cause, "If its numbers are millimetres, set the header's unit (xyzt_units) to that.")
            raise not_in_mni_space(f"The voxels measure {_millimetres(sizes)}")
        cosines = np.abs(to_grid[:, :3]) / sizes
        axes = cosines.argmax(axis=1)
        if len(set(axes)) < 3 or (tilt := np.sort(cosines, axis=0)[1].max()) > _MAX_TILT:
            raise not_in_mni_space("The image's axes are oblique")
        steps = _snapped(to_grid[range(3), axes], 0.25, 2e-3)
        placement = cls(header.shape, axes, steps, _snapped(to_grid[:, 3], 0.25, 0.01))
        if tilt > _ROUNDING_TILT:
            placement = placement._straightened(to_grid)
        if placement._has_origin_in_corner():
            raise not_in_mni_space("The image's origin lies in a corner instead of in the brain")
        return placement

    def _straightened(self, to_grid: np.ndarray) -> Self:
        """Splits a slightly tilted placement into a straight one and the tilt.

        It turns about the image's middle and lands on whole grid positions, so that the tilt is the only resampling.
        """
        middle = (np.array(self.shape) - 1) / 2
        origins = np.rint(to_grid @ [*middle, 1] - self.steps * middle[self.axes])
        straight = np.eye(4)
        straight[:3] = np.column_stack([self.steps[:, None] * np.eye(3)[self.axes], origins])
        return replace(self, origins=origins, tilt=np.vstack([to_grid, [0, 0, 0, 1]]) @ np.linalg.inv(straight))

    @property
    def box_mm(self) -> np.ndarray:
        """The lowest and the highest MNI coordinates of the image's voxels, of shape (2, 3)."""
        ends = np.array([self.origins, self.origins + (np.array(self.shape)[self.axes] - 1) * self.steps])
        return np.sort(ends * grid.AFFINE.diagonal()[:3] + grid.AFFINE[:3, 3], axis=0)

    @property
    def voxel_ml(self) -> float:
        return float(np.abs(self.steps).prod() / grid.VOXELS_PER_ML)

    @property
    def voxel_size(self) -> str:
        return _millimetres(np.abs(self.steps))

    @property
    def is_exact(self) -> bool:
        return self.tilt is None and self._is_on_grid

    @property
    def _is_on_grid(self) -> bool:
        return bool((np.abs(self.steps) == 1).all() and (self.origins % 1 == 0).all())

    def place(self, edges: np.ndarray) -> Lesion:
        """Puts the image's lesioned runs on the grid. What falls off the grid is dropped."""
        starts, stops = runs.split(edges[::2], edges[1::2], self.shape[0])
        lesion = self._copy(starts, stops) if self._is_on_grid else self._resample(starts, stops)
        return lesion if self.tilt is None or not lesion.size else _moved(lesion, self.tilt)

    def _has_origin_in_corner(self) -> bool:
        """Whether the origin lies in a corner of the image, and not inside the brain as MNI's does.

        A mask cropped to its lesion may lie beside the origin too, but is then far smaller than a head.
        """
        low, high = self.box_mm
        inset, head_sized = np.minimum(-low, high), high - low >= HEAD_MM
        first_voxel_at_origin = (np.abs(self.origins - _FROM_MILLIMETRES[:3, 3]) <= np.abs(self.steps)).all()
        return bool((head_sized & (inset < 5)).sum() >= 2 or (first_voxel_at_origin and (high - low).max() > 80))

    def _copy(self, starts: np.ndarray, stops: np.ndarray) -> Lesion:
        if self.axes[0] != 0:  # runs in the file are then no runs on the grid
            starts = runs.members(starts, stops)
            stops = starts + 1
        position = grid.unravel(starts, self.shape)
        i, j, k = (int(self.origins[a]) + int(self.steps[a]) * position[self.axes[a]] for a in range(3))
        lengths = stops - starts
        first = i if self.steps[0] > 0 else i - lengths + 1
        first, beyond = np.maximum(first, 0), np.minimum(first + lengths, grid.SHAPE[0])
        on_grid = (first < beyond) & (j >= 0) & (j < grid.SHAPE[1]) & (k >= 0) & (k < grid.SHAPE[2])
        return Lesion.from_runs(grid.ravel(first, j, k)[on_grid], grid.ravel(beyond, j, k)[on_grid])

    def _resample(self, starts: np.ndarray, stops: np.ndarray) -> Lesion:
        """Takes the grid voxels that the lesion fills most, as many as make up its volume."""
        from scipy import ndimage  # slow to import

        box, corner = self._bounding_box(starts, stops)
        overlaps, reached = zip(*(self._overlaps(a, corner[a], box.shape[a]) for a in range(3)), strict=True)
        if not all(map(len, reached)):
            return Lesion(np.empty(0, np.int32))
        planes = np.stack([overlaps[1] @ plane.astype(np.float32) @ overlaps[2].T for plane in box])
        filled = np.tensordot(overlaps[0], planes, 1)
        # On a 2 mm grid, every border voxel is exactly half full. Its neighbours break the tie, so no side is favoured.
        rank = (filled + 1e-3 * ndimage.gaussian_filter(filled, 1.0, mode="constant")).ravel()
        touched = np.flatnonzero(filled)
        count = max(round(float(filled.sum(dtype=float))), 1)
        chosen = np.unravel_index(touched[np.argsort(-rank[touched], kind="stable")[:count]], filled.shape)
        return Lesion.from_voxels(grid.ravel(*(reached[a][chosen[a]] for a in range(3))))

    def _bounding_box(self, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lesion as a dense array with the grid's axis order, and the position of its first voxel."""
        first = np.array(grid.unravel(starts, self.shape))
        lengths = stops - starts
        corner, beyond = first.min(axis=1), first.max(axis=1) + 1
        beyond[0] = (first[0] + lengths).max()
        shape = tuple(beyond - corner)
        local = np.ravel_multi_index(tuple(first - corner[:, None]), shape, order="F")
        stretches = np.diff(np.column_stack([local, local + lengths]).ravel(), prepend=0, append=np.prod(shape))
        box = np.repeat(np.arange(len(stretches)) % 2 == 1, stretches).reshape(shape, order="F")
        return box.transpose(self.axes), corner[self.axes]

    def _overlaps(self, axis: int, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """How much of each grid position is covered by each image position, and which grid positions those are."""
        centres = self.origins[axis] + self.steps[axis] * np.arange(first, first + count)
        half = abs(self.steps[axis]) / 2
        cells = np.arange(grid.SHAPE[axis])[:, None]
        overlaps = np.maximum(np.minimum(cells + 0.5, centres + half) - np.maximum(cells - 0.5, centres - half), 0)
        reached = np.flatnonzero(overlaps.any(axis=1))
        return overlaps[reached].astype(np.float32), reached


def _moved(lesion: Lesion, matrix: np.ndarray) -> Lesion:
    """Applies an affine to a lesion, by linear interpolation and with its volume kept."""
    from scipy import ndimage  # slow to import

    places = np.array(grid.unravel(lesion.voxels))
    corner = np.maximum(places.min(axis=1) - _TILT_REACH, 0)
    box = np.zeros(np.minimum(places.max(axis=1) + _TILT_REACH + 1, grid.SHAPE) - corner, np.float32)
    box[tuple(places - corner[:, None])] = 1
    back = np.linalg.inv(matrix)
    filled = ndimage.affine_transform(box, back[:3, :3], back[:3] @ [*corner, 1] - corner, order=1).ravel()
    touched = np.flatnonzero(filled)
    chosen = np.unravel_index(touched[np.argsort(-filled[touched], kind="stable")[: lesion.size]], box.shape)
    return Lesion.from_voxels(grid.ravel(*(chosen + corner[:, None])))


def _millimetres(sizes: np.ndarray) -> str:
    return " × ".join(f"{size:.3g}" for size in sizes) + " mm"
