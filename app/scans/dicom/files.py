"""One DICOM file, and the place of each frame in it."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pydicom

from app.errors import AqError, InvalidInput, TooLarge
from app.system.limits import Limits
from app.uploads.dicom_signs import TELLING_BYTES, is_dicom
from app.uploads.streams import PIECE_BYTES, Opener, open_content, unreadable

LPS_TO_RAS = np.array([-1.0, -1, 1])


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Turns a library's error into ours, saying `what` is wrong. Its own may quote a tag, which may hold a name."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (AqError, MemoryError):
        raise
    except Exception:
        raise unreadable(f"is DICOM, but {what}", "Export it again, uncompressed if possible.") from None


def read(opener: Opener, limits: Limits, with_pixels: bool = True) -> pydicom.Dataset | None:
    """Parses one file. None if it is not DICOM."""
    with open_content(opener, limits) as stream:
        if not is_dicom(stream.peek(TELLING_BYTES)):
            return None
        content = io.BytesIO()
        while piece := stream.read(PIECE_BYTES):
            content.write(piece)
    content.seek(0)
    with parsing("it is corrupt"):
        dataset = pydicom.dcmread(content, stop_before_pixels=not with_pixels, force=True)
        if "TransferSyntaxUID" not in dataset.file_meta:
            dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    return dataset


def check_size(slices: int, pixels_each: int, limits: Limits) -> None:
    if slices > limits.max_scan_slices:
        raise TooLarge(
            "too_many_slices", f"It has more slices than {limits.describe('max_scan_slices')}. Send one series."
        )
    if slices * pixels_each > limits.max_voxels:
        raise TooLarge("too_many_voxels", f"It is past {limits.describe('max_voxels')}. Send thicker slices.")


def frame_value(dataset: pydicom.Dataset, frame: int, group: str, name: str, default: Any = None) -> Any:
    """Looks up a frame's attribute. An enhanced file keeps it in a functional group: the frame's, or a shared one."""
    own = dataset.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]
    groups = [*own, *dataset.get("SharedFunctionalGroupsSequence", [])]
    items = [item for each in groups for item in each.get(group, [])]
    values = (holder.get(name) for holder in [*items, dataset])
    return next((value for value in values if value not in (None, "")), default)


@dataclass(frozen=True)
class Plane:
    """Where a slice lies, in millimetres towards the patient's right, front and top."""

    origin: np.ndarray
    steps: np.ndarray  # (2, 3): to the next row, and to the next column

    @classmethod
    def of(cls, dataset: pydicom.Dataset, frame: int) -> "Plane | None":
        origin = frame_value(dataset, frame, "PlanePositionSequence", "ImagePositionPatient")
        axes = frame_value(dataset, frame, "PlaneOrientationSequence", "ImageOrientationPatient")
        spacing = frame_value(dataset, frame, "PixelMeasuresSequence", "PixelSpacing")
        if origin is None or axes is None or spacing is None:
            return None
        steps = np.array(axes, float).reshape(2, 3)[::-1] * np.array(spacing, float)[:, None]
        return cls(np.array(origin, float) * LPS_TO_RAS, steps * LPS_TO_RAS)

    @property
    def normal(self) -> np.ndarray:
        normal = np.cross(*self.steps)
        return normal / np.linalg.norm(normal)


def without_place() -> InvalidInput:
    return InvalidInput(
        "ambiguous_orientation",
        "It lacks the patient coordinates of its slices, so left and right can't be told apart. Export the original "
        "series, and not pictures of it.",
    )
