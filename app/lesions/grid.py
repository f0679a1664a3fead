"""The one grid: FSL's MNI152 at 1 mm. A voxel's index counts x fastest, as NIfTI files do."""

import nibabel
import numpy as np
from isal import igzip

SHAPE = (182, 218, 182)
SIZE = SHAPE[0] * SHAPE[1] * SHAPE[2]
AFFINE = np.array([[-1.0, 0, 0, 90], [0, 1, 0, -126], [0, 0, 1, -72], [0, 0, 0, 1]])
MIDLINE = 90
VOXELS_PER_ML = 1000
_MNI_FORM_CODE = 4


def unravel(voxels: np.ndarray, shape: tuple[int, ...] = SHAPE) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows = voxels // shape[0]
    k = rows // shape[1]
    return voxels - rows * shape[0], rows - k * shape[1], k


def ravel(i: np.ndarray, j: np.ndarray, k: np.ndarray) -> np.ndarray:
    return i + SHAPE[0] * (j + SHAPE[1] * k)


def to_millimetres(voxels: np.ndarray) -> np.ndarray:
    """MNI coordinates, of shape (len(voxels), 3)."""
    return np.column_stack(unravel(voxels)) * AFFINE.diagonal()[:3] + AFFINE[:3, 3]


def paint(voxels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A whole volume of the values' type, zero elsewhere."""
    flat = np.zeros(SIZE, values.dtype)
    flat[voxels] = values
    return flat.reshape(SHAPE, order="F")


def from_nifti(content: bytes) -> np.ndarray:
    """Reads back the volume that `to_nifti` wrote."""
    return np.asarray(nibabel.Nifti1Image.from_bytes(igzip.decompress(content)).dataobj)


def to_nifti(volume: np.ndarray) -> bytes:
    """A .nii.gz whose two forms agree, so that every viewer shows the same side."""
    image = nibabel.Nifti1Image(volume, AFFINE)
    image.set_sform(AFFINE, _MNI_FORM_CODE)
    image.set_qform(AFFINE, _MNI_FORM_CODE)
    image.header.set_xyzt_units("mm")
    return igzip.compress(image.to_bytes(), 1, mtime=0)
