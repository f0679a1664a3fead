"""Tells the scan from the outline among files that a person has dropped together."""

import shutil
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from app.errors import AqError, InvalidInput, quoted
from app.lesions.files import MaskFile, first_bytes, list_masks
from app.lesions.image import Image
from app.lesions.reading import read_marked
from app.system.limits import Limits
from app.uploads.archives import MemberOpener, opening_members
from app.uploads.dicom_signs import is_dicom, is_dicom_outline
from app.uploads.members import Upload

# One patient has one scan and one mask. Reading more images than this would only delay the error.
_MOST_IMAGES = 20


@dataclass(frozen=True)
class SortedFiles:
    scan: Sequence[Upload]  # empty if there is none
    outline: Upload | None


def sort_files(uploads: Sequence[Upload], limits: Limits) -> SortedFiles:
    """Sorts files by their content, whatever their names. The uploads must lie in one folder, as the results will."""
    limits, folder = limits.for_scans(), uploads[0].path.parent
    files = list_masks(uploads, limits, keep_clutter=len(uploads) == 1)
    with opening_members(folder) as open_member:
        starts = {file: first_bytes(open_member, file, limits) for file in files}
        outlines = [file for file in files if is_dicom_outline(starts[file])]
        has_slices = sum(map(is_dicom, starts.values())) > len(outlines)
        images: list[MaskFile] = []
        for file in [file for file in files if not is_dicom(starts[file])][:_MOST_IMAGES]:
            # A DICOM export often brings a viewer and other files that nobody means to send.
            with suppress(*[AqError] if has_slices else []):
                (outlines if _is_mask(file, open_member, limits) else images).append(file)
        _require_one(outlines, "several_outlines", "outline", "For several patients, send a batch.")
        outline = _alone(outlines[0], open_member, folder / "outline") if outlines else None
        if has_slices:
            return SortedFiles(uploads, outline)
        _require_one(images, "several_scans", "scan", "A T2 is best, and then a T1.")
        if outlines and not images and is_dicom(starts[outlines[0]]):
            raise InvalidInput("missing_field", "This is a DICOM outline alone. Add the scan that it was drawn on.")
        return SortedFiles([_alone(image, open_member, folder / "image") for image in images], outline)


def _is_mask(file: MaskFile, open_member: MemberOpener, limits: Limits) -> bool:
    """Tells a mask from a scan, which has too many values or marks too much to be one."""
    voxel_file = partial(open_member, file.voxel_file) if file.voxel_file else None
    try:
        image = Image(partial(open_member, file), limits, voxel_file, first_of_many=True)
    except AqError as error:
        raise type(error)(error.code, f"{quoted(file.name)}: {error.detail}") from None
    try:
        read_marked(image)
    except InvalidInput as error:
        return error.code != "not_a_mask"
    return True


def _require_one(files: list[MaskFile], code: str, kind: str, advice: str) -> None:
    if len(files) > 1:
        names = " and ".join(quoted(file.name) for file in files[:2])
        raise InvalidInput(code, f"There is more than one {kind} here, such as {names}. Send only one. {advice}")


def _alone(file: MaskFile, open_member: MemberOpener, target: Path) -> Upload:
    """The file as an upload of its own. A header and its voxels become one zip."""
    if file.voxel_file is None:
        with open_member(file) as source, target.open("wb") as copy:
            shutil.copyfileobj(source, copy)
        return Upload(file.name, target)
    with zipfile.ZipFile(target, "w") as archive:
        for part in (file, file.voxel_file):
            with open_member(part) as source, archive.open(part.name, "w", force_zip64=True) as member:
                shutil.copyfileobj(source, member)
    return Upload(f"{file.name}.zip", target)
