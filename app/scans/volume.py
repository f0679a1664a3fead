"""An image in the scanner's space."""

from dataclasses import dataclass
from itertools import product

import nibabel
import numpy as np
from isal import igzip
from nibabel.affines import from_matvec
from scipy import ndimage

from app.scans.threads import in_parallel

_SCANNER_FORM_CODE = 1
_SLAB = 22  # planes that one thread resamples at a time


def transform(affine: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Applies an affine to points of shape (3, n)."""
    return affine[:3, :3] @ points + affine[:3, 3:]


@dataclass(frozen=True)
class Volume:
    """Voxels with their place.

    `affine` takes a voxel's indices to millimetres towards the patient's right, front and top.
    """

    data: np.ndarray
    affine: np.ndarray

    @property
    def voxel_mm(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def directions(self) -> np.ndarray:
        return self.affine[:3, :3] / self.voxel_mm

    def on_grid(self, affine: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The values on another grid, by linear interpolation, and 0 outside this one."""
        to_voxel, values = np.linalg.solve(self.affine, affine), np.empty(shape, np.float32)

        def fill_slab(first: int) -> None:
            slab, from_first = values[first : first + _SLAB], from_matvec(np.eye(3), [first, 0, 0])
            ndimage.affine_transform(self.data, to_voxel @ from_first, output_shape=slab.shape, output=slab, order=1)

        in_parallel(fill_slab, range(0, shape[0], _SLAB))
        return values

    def covers(self, affine: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Which voxels of another grid lie within this image."""
        i, j, k = np.ogrid[: shape[0], : shape[1], : shape[2]]
        is_inside = np.ones(shape, bool)
        for row, length in zip(np.linalg.solve(self.affine, affine), self.data.shape, strict=False):
            place = row[0] * i + row[1] * j + row[3] + row[2] * k
            is_inside &= (place >= 0) & (place <= length - 1)
        return is_inside

    def at(self, points: np.ndarray) -> np.ndarray:
        voxels = transform(np.linalg.inv(self.affine), points)
        return ndimage.map_coordinates(self.data, voxels, np.float32, order=1, mode="grid-constant")

    def with_voxels_of(self, millimetres: np.ndarray) -> "Volume":
        """Resamples to this voxel size along the image's own axes. It blurs first where the voxels grow."""
        steps = millimetres / self.voxel_mm
        shape = tuple(np.maximum(((np.array(self.data.shape) - 1) / steps).astype(int) + 1, 2))
        blurred = ndimage.gaussian_filter(self.data, 0.4 * np.sqrt(np.maximum(steps**2 - 1, 0)), truncate=2.5)
        data = ndimage.affine_transform(blurred, steps, output_shape=shape, order=1, mode="nearest")
        return Volume(data, self.affine @ np.diag([*steps, 1]))

    def cropped(self) -> "Volume":
        """The part that is not 0, with a rim of 0 around it."""
        [box] = ndimage.find_objects((self.data > 0).view(np.uint8))
        shift = np.eye(4)
        shift[:3, 3] = [axis.start - 1 for axis in box]
        return Volume(np.pad(self.data[box], 1), self.affine @ shift)

    def as_mask_on(self, other: "Volume") -> "Volume":
        """This mask on the other's grid, cut at a half."""
        flags = np.zeros(other.data.shape, np.uint8)
        if self.data.any():
            marked = self.cropped()
            corners = np.array(list(product(*((0, length - 1) for length in marked.data.shape)))).T
            reach = transform(np.linalg.solve(other.affine, marked.affine), corners)
            low, high = (np.clip(end, 0, flags.shape).astype(int) for end in (reach.min(axis=1), reach.max(axis=1) + 2))
            if (low < high).all():
                shares = marked.on_grid(other.affine @ from_matvec(np.eye(3), low), tuple(high - low))
                flags[tuple(map(slice, low, high))] = shares >= 0.5
        return Volume(flags, other.affine)

    @property
    def marked_ml(self) -> float:
        return round(float(np.count_nonzero(self.data) * abs(np.linalg.det(self.affine)) / 1000), 3)

    def to_nifti(self, description: str = "") -> bytes:
        """The image as .nii.gz, with nothing in its header but the grid and the description."""
        image = nibabel.Nifti1Image(self.data, self.affine)
        image.header["descrip"] = description
        image.set_sform(self.affine, _SCANNER_FORM_CODE)
        is_sheared = not np.allclose(self.directions.T @ self.directions, np.eye(3), atol=1e-3)
        image.set_qform(self.affine, 0 if is_sheared else _SCANNER_FORM_CODE)  # a qform can't hold a shear
        image.header.set_xyzt_units("mm")
        return igzip.compress(image.to_bytes(), 1, mtime=0)

    @classmethod
    def from_nifti(cls, content: bytes) -> "Volume":
        """Reads back what `to_nifti` wrote."""
        image = nibabel.Nifti1Image.from_bytes(igzip.decompress(content))
        return cls(np.asarray(image.dataobj), image.affine)
