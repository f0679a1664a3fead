"""What a file in a patient's folder is, by a quick look at it."""

import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Literal

from app.uploads.dicom_signs import TELLING_BYTES, is_dicom

FileKind = Literal["image", "archive", "slice", "outline"]

_IMAGE = re.compile(r"\.(nii|nii\.gz|voi|mgz|mgh|nrrd|nhdr|mha|mhd|hdr|hdr\.gz)$", re.IGNORECASE)
_TAR = re.compile(r"\.(tar|tgz|tar\.gz)$", re.IGNORECASE)
_HEADER = re.compile(r"(.*)\.(hdr|nhdr|mhd)(\.gz)?", re.IGNORECASE)
_VOXELS = re.compile(r"(.*)\.(img|raw|zraw)(\.gz)?", re.IGNORECASE)
_MEMBERS_LOOKED_AT = 2000


def kind_of(file: Path) -> FileKind | None:
    """Tells what kind of image a file is. None for a viewer's files, a header's voxels and all else."""
    if _IMAGE.search(file.name):
        return "image"
    if _TAR.search(file.name) or (file.suffix.lower() == ".zip" and _holds_images(file)):
        return "archive"
    with file.open("rb") as content:
        return _dicom_kind(content)


def with_its_voxels(file: Path) -> list[Path]:
    """The file and, if it is a header such as an .hdr, the file of its voxels."""
    if not (header := _HEADER.fullmatch(file.name)):
        return [file]
    others = (
        other
        for other in sorted(file.parent.iterdir())
        if (found := _VOXELS.fullmatch(other.name)) and found[1] == header[1]
    )
    return [file, *others]


@contextmanager
def as_one_file(file: Path) -> Iterator[Path]:
    """The file itself or, for a header with its voxels beside it, a zip of the two."""
    if len(parts := with_its_voxels(file)) == 1:
        yield file
        return
    with tempfile.TemporaryDirectory() as folder:
        with zipfile.ZipFile(packed := Path(folder) / "mask.zip", "w") as archive:
            for part in parts:
                archive.writestr(zipfile.ZipInfo(part.name), part.read_bytes(), zipfile.ZIP_DEFLATED)
        yield packed


def grid_of(file: Path) -> tuple[object, ...] | None:
    """The shape and the affine, to compare, if nibabel can read them."""
    import nibabel  # slow to import

    with suppress(Exception):
        image: Any = nibabel.load(file)
        return image.shape[:3], *image.affine.round(1).ravel()
    return None


def _holds_images(file: Path) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
            members = archive.infolist()[:_MEMBERS_LOOKED_AT]
            return any(_IMAGE.search(each.filename) or _dicom_kind(archive.open(each)) for each in members)
    except (zipfile.BadZipFile, NotImplementedError, RuntimeError):
        return True  # the service will say what is wrong with it


def _dicom_kind(content: IO[bytes]) -> FileKind | None:
    import pydicom  # slow to import

    if not is_dicom(content.read(TELLING_BYTES)):
        return None
    content.seek(0)
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        if pydicom.dcmread(content, specific_tags=["Modality"], force=True).get("Modality") in ("SEG", "RTSTRUCT"):
            return "outline"
    return "slice"
