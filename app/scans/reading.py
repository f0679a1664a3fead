"""Reads a scan and its mask, and checks them against each other. No error quotes a file's name or a DICOM tag."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from app.errors import AqError, InvalidInput, Notice
from app.lesions import runs
from app.lesions.files import MaskFile, list_masks
from app.lesions.image import Image
from app.lesions.names import contrast_of_file
from app.lesions.outline import outline_doubts
from app.lesions.reading import read_marked
from app.scans import brightness
from app.scans.dicom import files as dicom_files
from app.scans.dicom.outlines import DicomOutline
from app.scans.dicom.series import Series, choose_series, find_series, person_in
from app.scans.identity import require_one_in_upload
from app.scans.preparing import require_a_heads_size
from app.scans.same_grid import compare_grids, from_other_series, mismatch
from app.scans.tasks import NormalisationTask
from app.scans.volume import Volume
from app.schemas.normalisations import Contrast
from app.system.limits import Limits
from app.uploads.archives import MemberOpener, opening_members
from app.uploads.members import Upload

_VOXEL_MM = (0.05, 15)


@dataclass(frozen=True)
class Head:
    """A scan's pixels, on its own grid."""

    tissue: Volume  # as the fit needs it
    ct: Volume | None  # if it is one: as bytes, for people to look at


@dataclass(frozen=True)
class Source:
    """A scan in the upload, whose pixels have not been read yet."""

    read: Callable[[], Volume]
    series: Series | None = None
    place: int = 1  # in the list of the upload's series
    contrast: Contrast | None = None  # as its tags, its header or its name state it

    def head(self) -> Head:
        with _about("The scan"):
            scan = _sound(self.read())
        require_a_heads_size(scan)
        if self.contrast == "CT" or (not self.series and brightness.looks_like_ct(scan)):
            shown = Volume(brightness.ct_as_bytes(scan.data), scan.affine)
            return Head(Volume(brightness.soft_tissue_of_ct(scan.data), scan.affine), shown)
        return Head(Volume(brightness.soft_tissue_of_mr(scan.data), scan.affine), None)


@dataclass(frozen=True)
class ScanWithMask:
    head: Head
    mask: Volume  # cropped
    warnings: list[Notice]
    source: Source


@contextmanager
def _about(what: str) -> Iterator[None]:
    try:
        yield
    except AqError as error:
        code = "unreadable_file" if error.code == "no_masks" else error.code
        detail = "The upload holds no image. Send it again." if error.code == "no_masks" else error.detail
        raise type(error)(code, f"{what}: {detail}") from None


def list_sources(
    uploads: Sequence[Upload], open_member: MemberOpener, limits: Limits, to_show_a_lesion: bool = False
) -> list[Source]:
    """The scans in an upload: each DICOM series, or else the one image."""
    limits = limits.for_scans()
    with _about("The scan"):
        files = list_masks(uploads, limits)
        if found := find_series([partial(open_member, file) for file in files], limits, to_show_a_lesion):
            return [Source(partial(each.volume, limits), each, n, each.contrast) for n, each in enumerate(found, 1)]
        file = _only(files)
        image = _image(file, open_member, limits, first_of_many=True)
        if image.header.description == brightness.CT_DESCRIPTION.encode():
            return [Source(partial(_scan, image, brightness.BYTES_PER_HU), contrast="CT")]
        return [Source(partial(_scan, image), contrast=contrast_of_file(file.name))]


def chosen_source(sources: list[Source], wanted: str | None, referred_to: Collection[str] = ()) -> Source:
    if not (found := [source.series for source in sources if source.series]):
        return sources[0]
    with _about("The scan"):
        chosen = choose_series(found, wanted, referred_to)
    return next(source for source in sources if source.series is chosen)


def read_pair(task: NormalisationTask, to_show_a_lesion: bool = False) -> ScanWithMask:
    limits = task.limits.for_scans()
    with opening_members(task.lesion.path.parent) as open_member:
        with _about("The mask"):
            mask_file = _only(list_masks([task.lesion], limits, keep_clutter=True))
            dataset = dicom_files.read(partial(open_member, mask_file), limits)
            outline = None if dataset is None else DicomOutline(dataset, limits)
        sources = list_sources(task.scan, open_member, limits, to_show_a_lesion)
        source = chosen_source(sources, task.series, outline.series if outline else ())
        head, series = source.head(), source.series
        scan = head.tissue
        on_series = _compare_series(outline, series) if outline and series else []
        if dataset and series and on_series:  # an outline of another series may be another patient's
            with dicom_files.parsing("it is corrupt"):
                require_one_in_upload({person_in(dataset), *series.people})
        with _about("The mask"):
            if outline:
                mask, warnings = outline.volume(task.segment, scan, series.positions if series else None)
                warnings = warnings or _outline_doubts(mask)
            else:
                mask, warnings = _mask(_image(mask_file, open_member, limits), task.segment)
    on_grids = compare_grids(scan, _sound(mask), is_whole_image=not outline)
    return ScanWithMask(head, mask.cropped(), [*warnings, *(on_grids or on_series)], source)


def _compare_series(outline: DicomOutline, series: Series) -> list[Notice]:
    """Checks that a DICOM outline belongs to this series.

    One that names this very series does, even under a new frame of reference.
    """
    if series.uid in outline.series:
        return []
    if outline.frames_of_reference and series.frame_of_reference not in outline.frames_of_reference:
        raise mismatch("The mask belongs to another frame of reference than the scan, and so to another examination")
    return [from_other_series("The outline names another series than the scan")] if outline.series else []


def _outline_doubts(mask: Volume) -> list[Notice]:
    edges = runs.of_flags(mask.data.ravel(order="F") >= 0.5)
    return outline_doubts(edges, mask.data.shape, mask.voxel_mm) if len(edges) else []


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


def _scan(image: Image, stored_per_unit: float = 1) -> Volume:
    data = np.empty(image.header.n_voxels, np.float32)
    for start, piece in image.pieces():
        data[start : start + len(piece)] = np.clip(image.scaled(piece), -1e15, 1e15) / stored_per_unit
    return Volume(data.reshape(image.header.shape, order="F"), image.header.affine)


def _mask(image: Image, segment: str | None) -> tuple[Volume, list[Notice]]:
    header, flags = image.header, np.zeros(image.header.n_voxels, np.uint8)
    if segment is None:
        edges, warnings = read_marked(image)
        flags[runs.members(edges[::2], edges[1::2])] = 1
    else:
        if not (segment.isascii() and segment.isdigit() and int(segment)) or header.layers > 1:
            raise InvalidInput(
                "unknown_segment", "In this format `segment` is a label's number, in a mask of one layer."
            )
        for start, piece in image.pieces():
            flags[start : start + len(piece)] = np.rint(image.scaled(piece)) == int(segment)
        if not flags.any():
            raise InvalidInput(
                "unknown_segment", f"No voxel has the label {int(segment)}. Check `segment`, or leave it out."
            )
        warnings = _outline_doubts(Volume(flags.reshape(header.shape, order="F"), header.affine))
    return Volume(flags.reshape(header.shape, order="F"), header.affine), warnings
