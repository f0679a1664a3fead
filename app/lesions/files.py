"""The masks among uploaded files, and reading them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from app.errors import AqError, InvalidInput, quoted
from app.lesions.formats.unread import FROM_MATLAB
from app.lesions.reading import Reading, read_lesion
from app.system.limits import Limits
from app.uploads.archives import MemberOpener, list_members, opening_members
from app.uploads.dicom_signs import TELLING_BYTES, is_dicom
from app.uploads.members import Member, Upload, check_count
from app.uploads.names import is_clutter
from app.uploads.streams import open_content

_FILES_LOOKED_AT = 10
_HEADER = re.compile(r"(.*)\.(?:hdr|nhdr|mhd|head|mih)(?:\.gz)?", re.IGNORECASE | re.DOTALL)
_VOXELS = re.compile(r"(.*)\.(?:img|raw|zraw|brik|dat)(?:\.gz|\.bz2)?", re.IGNORECASE | re.DOTALL)


@dataclass(frozen=True)
class MaskFile(Member):
    voxel_file: "MaskFile | None" = None  # such as the .img that belongs to this .hdr

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "MaskFile":
        return cls(**fields | {"voxel_file": fields["voxel_file"] and cls.from_dict(fields["voxel_file"])})


def list_masks(uploads: Sequence[Upload], limits: Limits, keep_clutter: bool = False) -> list[MaskFile]:
    """Lists the files in an upload that may be masks, sorted by name."""
    listing = list_members(uploads, limits, keep_clutter)
    masks = _with_voxel_files([MaskFile(**vars(member)) for member in listing.members])
    check_count(len(masks), 1, limits)
    if not masks:
        raise _no_masks(listing.passed_over)
    return masks


def _no_masks(passed_over: list[str]) -> InvalidInput:
    kinds = Counter(Path(name).suffix.lower() for name in passed_over if Path(name).suffix and not is_clutter(name))
    listed = ", ".join(f"{count} of the kind {quoted(kind)}" for kind, count in kinds.most_common(5))
    remedy = FROM_MATLAB if ".mat" in kinds else "Send NIfTI files, or a zip or tar of them."
    found = f" These files were passed over: {listed}." if listed else ""
    return InvalidInput("no_masks", f"The upload holds no mask.{found} {remedy}")


def _with_voxel_files(files: list[MaskFile]) -> list[MaskFile]:
    voxel_files = {found[1].casefold(): file for file in reversed(files) if (found := _VOXELS.fullmatch(file.name))}
    pairs = {file: voxel_files.get(found[1].casefold()) for file in files if (found := _HEADER.fullmatch(file.name))}
    taken = set(pairs.values())
    return [replace(file, voxel_file=pairs.get(file)) for file in files if file not in taken]


def read_masks(folder: Path, masks: Sequence[MaskFile], limits: Limits) -> list[Reading | AqError]:
    """Reads each mask. A fault is returned in its mask's place and not raised, so that all can be listed."""
    with opening_members(folder) as open_member:

        def read(mask: MaskFile) -> Reading | AqError:
            voxel_file = partial(open_member, mask.voxel_file) if mask.voxel_file else None
            try:
                return read_lesion(partial(open_member, mask), limits, voxel_file, mask.name)
            except AqError as error:
                return type(error)(error.code, error.detail)  # without the traceback, which holds the image's pieces

        return [read(mask) for mask in masks]


def first_bytes(open_member: MemberOpener, file: MaskFile, limits: Limits) -> bytes:
    """Reads enough of a file's content to tell what kind of file it is."""
    with open_content(partial(open_member, file), limits) as stream:
        return stream.peek(TELLING_BYTES)


def read_single(upload: Upload, limits: Limits) -> Reading:
    """Reads an upload that must hold one mask, alone or in an archive."""
    masks = list_masks([upload], limits, keep_clutter=True)
    if len(masks) > 1:
        with opening_members(upload.path.parent) as open_member:
            if any(is_dicom(first_bytes(open_member, mask, limits)) for mask in masks[:_FILES_LOOKED_AT]):
                remedy = "Send it as a scan (programs: to /v1/scans, or with its mask to /v1/normalisations)"
                raise InvalidInput("not_a_mask", f"The archive holds a DICOM scan, and no mask in MNI space. {remedy}.")
        raise InvalidInput("not_a_mask", f"The archive holds {len(masks)} files. Send one mask, or send it as a batch.")
    [result] = read_masks(upload.path.parent, masks, limits)
    if isinstance(result, AqError):
        raise result
    return result
