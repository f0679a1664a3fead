"""NRRD, attached or detached, and 3D Slicer's segmentations."""

import io
import re
import warnings

import numpy as np

from app.errors import quoted
from app.lesions.formats.header import SAVE_AS_NIFTI, Header, affine_of, ambiguous, checked_shape, several_volumes
from app.uploads.streams import Codec, unreadable

_CODECS: dict[str, Codec | None] = {"raw": None, "gzip": "gzip", "gz": "gzip", "bzip2": "bzip2", "bz2": "bzip2"}
_MAX_LAYERS = 64
_SPACES = {
    "right-anterior-superior": (1, 1, 1),
    "ras": (1, 1, 1),
    "left-anterior-superior": (-1, 1, 1),
    "las": (-1, 1, 1),
    "left-posterior-superior": (-1, -1, 1),
    "lps": (-1, -1, 1),
}


def parse(start: bytes) -> Header:
    import nrrd
    from nrrd.reader import _determine_datatype

    text = io.BytesIO(start)
    try:
        with warnings.catch_warnings(action="ignore"):
            fields = nrrd.read_header(text)
        dtype = _determine_datatype(fields)
    except nrrd.NRRDError as error:
        raise ValueError("bad NRRD header") from error
    voxel_file = fields.get("data file") or fields.get("datafile")
    skips = any(fields.get(name) for name in ("line skip", "lineskip", "byte skip", "byteskip"))
    if skips or re.search(r"^LIST\b|%[0-9]*d", voxel_file or ""):
        raise unreadable("is a NRRD header whose data lie in many files, or inside another format", SAVE_AS_NIFTI)
    if fields["encoding"] not in _CODECS:
        raise unreadable(f"is a NRRD image in the encoding {quoted(fields['encoding'])}", SAVE_AS_NIFTI)
    signs = _SPACES.get(fields.get("space", "").lower())
    if signs is None or "space directions" not in fields or "space origin" not in fields:
        raise ambiguous("The NRRD header lacks an anatomical space, its directions or its origin")
    directions, sizes = np.asarray(fields["space directions"], float), fields["sizes"]
    spatial = ~np.isnan(directions).all(axis=1)
    segments = tuple(str(value) for name, value in fields.items() if re.fullmatch("Segment[0-9]+_Name", name))
    # Slicer puts segments that overlap in layers, along the first axis.
    is_layered = bool(segments) and spatial.tolist() == [False, True, True, True] and 1 <= sizes[0] <= _MAX_LAYERS
    if not is_layered and not spatial[:3].all() and sizes[~spatial].prod() > 1:
        raise several_volumes(sizes[~spatial].prod())
    codec = _CODECS[fields["encoding"]]
    return Header(
        checked_shape([*sizes[spatial], *([] if is_layered else sizes[~spatial])]),
        dtype,
        affine_of(directions[spatial], fields["space origin"], signs),
        offset=0 if voxel_file else text.tell(),
        voxel_file_suffix=".raw" if voxel_file else None,
        codec=None if voxel_file and codec == "gzip" else codec,  # a file of its own is inflated on opening
        layers=int(sizes[0]) if is_layered else 1,
        segments=segments,
    )
