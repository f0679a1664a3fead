"""The MNI152 template in nilearn's wheel, read without importing nilearn, which takes seconds."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import nibabel
import numpy as np
from isal import igzip

from app.lesions import grid
from app.lesions.lesion import Lesion

MARGIN_MM = 10
_TEMPLATE = "datasets/data/mni_icbm152_{}_tal_nlin_sym_09a_converted.nii.gz"


def nilearn_file(relative: str) -> Path:
    spec = find_spec("nilearn")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("nilearn is not installed. Install the project with its dependencies.")
    return Path(spec.origin).parent / relative


def load(kind: str) -> tuple[np.ndarray, np.ndarray]:
    """The voxels and the affine of `t1`, of grey matter (`gm`) or of white (`wm`)."""
    image = nibabel.Nifti1Image.from_bytes(igzip.decompress(nilearn_file(_TEMPLATE.format(kind)).read_bytes()))
    return np.asarray(image.dataobj), image.affine


@cache
def anatomy() -> np.ndarray:
    """The skull-stripped T1 image on the grid, as uint8."""
    data, affine = load("t1")
    i, j, k = np.rint(np.linalg.solve(affine, grid.AFFINE[:, 3])[:3]).astype(int)
    width, depth, height = grid.SHAPE
    return np.asfortranarray(data[i : i - width : -1, j : j + depth, k : k + height], np.uint8)


@cache
def brain() -> Lesion:
    return Lesion.from_volume(anatomy() > 0)


@cache
def brain_with_margin() -> Lesion:
    from scipy import ndimage  # slow to import, and few masks spill far enough to need it

    near = ndimage.distance_transform_edt(anatomy()[::2, ::2, ::2] == 0, sampling=2) <= MARGIN_MM
    return Lesion.from_volume(near.repeat(2, 0).repeat(2, 1).repeat(2, 2))
