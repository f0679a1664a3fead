"""Reads a mask in any format as a `Lesion`: a set of voxels on the one grid."""

from app.lesions import nibabel_alone  # noqa: F401
from app.lesions.lesion import Lesion
from app.lesions.reading import Reading, read_lesion

__all__ = ["Lesion", "Reading", "read_lesion"]
