"""What every format's header is turned into."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.errors import InvalidInput
from app.uploads.streams import Codec

SAVE_AS_NIFTI = "Save it as NIfTI."
# NIfTI's codes for the space that an affine leads to.
UNSTATED, SCANNER, ALIGNED, TALAIRACH, MNI = range(5)


@dataclass(frozen=True)
class HeaderForm:
    affine: np.ndarray
    code: int


@dataclass(frozen=True)
class Header:
    """Where the voxels are, how they are stored, and where they lie in the world."""

    dimensions: tuple[int, ...]  # those after the third count volumes, which follow one another
    dtype: np.dtype
    affine: np.ndarray
    offset: int
    slope: float = 1.0
    intercept: float = 0.0
    voxel_file_suffix: str | None = None  # if the voxels lie in a file of their own
    codec: Codec | None = None
    space_code: int = UNSTATED
    unused_form: HeaderForm | None = None  # NIfTI's qform, beside an sform
    unit: str | None = None  # unless it is the millimetre
    layers: int = 1  # values for each voxel, side by side
    segments: tuple[str, ...] = ()
    description: bytes = b""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.dimensions[:3]

    @property
    def volumes(self) -> int:
        return math.prod(self.dimensions[3:])

    @property
    def n_voxels(self) -> int:
        return math.prod(self.shape)


def affine_of(directions: Any, origin: Any, signs: tuple[int, int, int]) -> np.ndarray:
    """Builds an image's affine.

    `directions` has a row for each axis of the image, and `signs` turns its world into RAS.
    """
    affine = np.eye(4)
    affine[:3] = np.column_stack([np.transpose(directions), origin]) * np.array(signs)[:, None]
    return affine


def ambiguous(cause: str, effect: str | None = None) -> InvalidInput:
    effect = effect or "left and right can't be told apart"
    return InvalidInput(
        "ambiguous_orientation",
        f"{cause}, so {effect}. Check the side against the patient's scan, then save the "
        "mask as NIfTI with the header of the normalised image it was drawn on.",
    )


def checked_shape(shape: Any) -> tuple[int, ...]:
    lengths = tuple(int(length) for length in shape)
    if not lengths or min(lengths) < 1:
        raise ValueError("impossible shape")
    if len(lengths) < 3:
        raise InvalidInput("not_a_mask", "The file holds a flat image. Send a 3-D volume.")
    return lengths


def several_volumes(count: int) -> InvalidInput:
    return InvalidInput("not_a_mask", f"The file holds {count} volumes. Save the one that is meant as a 3-D volume.")
