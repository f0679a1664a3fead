"""Uploaded files to a scan and its mask, checked against each other. No error quotes a file's name or a DICOM tag."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from app.errors import AqError, InvalidInput, Notice
from app.lesions import runs
from app.lesions.files import MaskFile, list_masks
from app.lesions.image import Image
from app.lesions.reading import read_marked
from app.limits import Limits
from app.scans.dicom import files as dicom_files
from app.scans.dicom.outlines import Outline
from app.scans.dicom.series import choose_series, find_series
from app.scans.preparing import soft_tissue
from app.scans.volume import Volume, transform
from app.uploads.archives import MemberOpener, opening_members
from app.uploads.members import Upload

_MOST_OUT_OF_VIEW = 0.1
_SAME_AXES = np.cos(np.radians(1))
_VOXEL_MM = (0.05, 15)


@dataclass(frozen=True)
class Request:
    """The uploads lie in one folder."""

    scan: Sequence[Upload]
    lesion: Upload
    series: str | None
    segment: str | None
    limits: Limits


@dataclass(frozen=True)
class Pair:
    scan: Volume
    mask: Volume  # cropped
    warnings: list[Notice]


def mismatch(cause: str) -> InvalidInput:
    return InvalidInput("mask_not_on_scan", f"{cause}. Send the mask with the very scan that it was drawn on.")


@contextmanager
def _about(what: str) -> Iterator[None]:
    try:
        yield
    except AqError as error:
        code = "unreadable_file" if error.code == "no_masks" else error.code
        detail = "The upload holds no image. Send it again." if error.code == "no_masks" else error.detail
        raise type(error)(code, f"{what}: {detail}") from None


def read_pair(request: Request) -> Pair:
    limits = request.limits.model_copy(update={"max_mask_bytes": request.limits.max_scan_bytes})
    with opening_members(request.lesion.path.parent) as open_member:
        with _about("The mask"):
            mask_file = _only(list_masks([request.lesion], limits, keep_clutter=True))
            dataset = dicom_files.read(partial(open_member, mask_file), limits)
            outline = None if dataset is None else Outline(dataset, limits)
        with _about("The scan"):
            files = list_masks(request.scan, limits)
            found = find_series([partial(open_member, file) for file in files], limits)
            series = choose_series(found, request.series, outline.series if outline else ()) if found else None
            scan = _sound(series.volume(limits) if series else _scan(_image(_only(files), open_member, limits, True)))
        if (
            outline
            and series
            and outline.frames_of_reference
            and series.frame_of_reference not in outline.frames_of_reference
        ):
            raise mismatch(
                "The mask belongs to another frame of reference than the scan, and so to another examination"
            )
        warnings: list[Notice] = []
        with _about("The mask"):
            if outline:
                mask = outline.volume(request.segment, scan, series.positions if series else None)
            else:
                mask, warnings = _mask(_image(mask_file, open_member, limits), request.segment)
    mask = _sound(mask).cropped()
    warnings += _compare(scan, mask)
    return Pair(soft_tissue(scan), mask, warnings)


def _only(files: list[MaskFile]) -> MaskFile:
    if len(files) > 1:
        raise InvalidInput(
            "unreadable_file", f"The upload holds {len(files)} files and no DICOM series. Send one image."
        )
    return files[0]


def _image(file: MaskFile, open_member: MemberOpener, limits: Limits, first_of_many: bool = False) -> Image:
    voxel_file = partial(open_member, file.voxel_file) if file.voxel_file else None
    image = Image(partial(open_member, file), limits, voxel_file, first_of_many)
    _sound(Volume(np.empty(0), image.header.affine))
    return image


def _sound(volume: Volume) -> Volume:
    with np.errstate(all="ignore"):
        sizes = volume.voxel_mm
        if not (
            _VOXEL_MM[0] <= sizes.min() <= sizes.max() <= _VOXEL_MM[1]
            and abs(np.linalg.det(volume.directions)) > 0.5
            and np.abs(volume.affine).max() < 1e5
        ):
            detail = f"Its header gives voxels outside {_VOXEL_MM[0]} to {_VOXEL_MM[1]} mm. Export it again."
            raise InvalidInput("unreadable_file", detail)
    return volume


def _scan(image: Image) -> Volume:
    data = np.empty(image.header.n_voxels, np.float32)
    for start, piece in image.pieces():
        data[start : start + len(piece)] = np.clip(image.scaled(piece), -1e15, 1e15)
    return Volume(data.reshape(image.header.shape, order="F"), image.header.affine)


def _mask(image: Image, segment: str | None) -> tuple[Volume, list[Notice]]:
    header, flags = image.header, np.zeros(image.header.n_voxels, np.uint8)
    if segment is None:
        edges, warnings = read_marked(image, abs(float(np.linalg.det(header.affine))) / 1000)
        flags[runs.members(edges[::2], edges[1::2])] = 1
    else:
        if not (segment.isascii() and segment.isdigit() and int(segment)) or header.layers > 1:
            raise InvalidInput(
                "unknown_segment", "In this format `segment` is a label's number, in a mask of one layer."
            )
        warnings = []
        for start, piece in image.pieces():
            flags[start : start + len(piece)] = np.rint(image.scaled(piece)) == int(segment)
        if not flags.any():
            raise InvalidInput(
                "unknown_segment", f"No voxel has the label {int(segment)}. Check `segment`, or leave it out."
            )
    return Volume(flags.reshape(header.shape, order="F"), header.affine), warnings


def _compare(scan: Volume, mask: Volume) -> list[Notice]:
    marked = np.array(np.nonzero(mask.data))
    voxels = transform(np.linalg.solve(scan.affine, mask.affine), marked[:, :: marked.shape[1] // 50_000 + 1])
    outside = ((voxels < -1) | (voxels > np.array(scan.data.shape)[:, None])).any(axis=0).mean()
    if outside > _MOST_OUT_OF_VIEW:
        raise mismatch(f"{outside:.0%} of the mask lies outside the scan")
    # Two axes are enough, since a tilted gantry skews the third.
    if (np.abs(mask.directions.T @ scan.directions).max(axis=1) > _SAME_AXES).sum() >= 2:
        return []
    detail = (
        "The mask's axes differ from the scan's, so it was drawn on another series. If the patient moved between the "
        "two, the lesion is out of place. Check the picture, or send the scan that it was drawn on."
    )
    return [Notice("mask_on_other_axes", detail)]
