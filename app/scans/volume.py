from dataclasses import dataclass

import numpy as np
from scipy import ndimage


def transform(affine: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`points` is of shape (3, n)."""
    return affine[:3, :3] @ points + affine[:3, 3:]


@dataclass(frozen=True)
class Volume:
    """`affine` takes a voxel's indices to millimetres towards the patient's right, front and top."""

    data: np.ndarray
    affine: np.ndarray

    @property
    def voxel_mm(self) -> np.ndarray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def directions(self) -> np.ndarray:
        return self.affine[:3, :3] / self.voxel_mm

    def on_grid(self, affine: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """By linear interpolation, and 0 outside."""
        to_voxel = np.linalg.solve(self.affine, affine)
        return ndimage.affine_transform(self.data, to_voxel, output_shape=shape, output=np.float32, order=1)

    def at(self, points: np.ndarray) -> np.ndarray:
        voxels = transform(np.linalg.inv(self.affine), points)
        return ndimage.map_coordinates(self.data, voxels, np.float32, order=1, mode="grid-constant")

    def with_voxels_of(self, millimetres: np.ndarray) -> "Volume":
        """Along its own axes, and blurred first where they grow."""
        steps = millimetres / self.voxel_mm
        shape = tuple(np.maximum(((np.array(self.data.shape) - 1) / steps).astype(int) + 1, 2))
        blurred = ndimage.gaussian_filter(self.data, 0.4 * np.sqrt(np.maximum(steps**2 - 1, 0)), truncate=2.5)
        data = ndimage.affine_transform(blurred, steps, output_shape=shape, order=1, mode="nearest")
        return Volume(data, self.affine @ np.diag([*steps, 1]))

    def cropped(self) -> "Volume":
        """To what is not 0, with a rim of 0 around it."""
        [box] = ndimage.find_objects((self.data > 0).view(np.uint8))
        shift = np.eye(4)
        shift[:3, 3] = [axis.start - 1 for axis in box]
        return Volume(np.pad(self.data[box], 1), self.affine @ shift)
