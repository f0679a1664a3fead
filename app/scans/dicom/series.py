"""Finding the series among files, choosing one, and reading its pixels."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from pydicom.pixels import iter_pixels

from app.errors import InvalidInput, quoted
from app.limits import Limits
from app.scans.dicom import files
from app.scans.dicom.files import Plane, frame_value, parsing
from app.scans.dicom.stacking import SAME_PLACE_MM, stack
from app.scans.volume import Volume
from app.uploads.streams import Opener, unreadable

_FEWEST_SLICES = 10
_MISSING_GAP_MM = 15
_NO_IMAGES = ("SEG", "RTDOSE")
_SEND_AS_NIFTI = "Convert it to NIfTI with dcm2niix."


@dataclass(frozen=True)
class _Frame:
    file: int
    index: int
    plane: Plane
    shape: tuple[int, int]
    acquired: tuple[int, int]


@dataclass
class Series:
    openers: Sequence[Opener]
    uid: str
    number: str
    description: str
    frame_of_reference: str
    is_mosaic: bool
    frames: list[_Frame] = field(default_factory=list)

    @property
    def positions(self) -> np.ndarray:
        return np.array([frame.plane.origin for frame in self.frames])

    def keep_one_stack(self) -> None:
        """Drops localisers among the slices, and all but the first of several echoes or diffusion volumes."""

        def kind(frame: _Frame) -> tuple[object, ...]:
            return frame.shape, *frame.plane.steps.round(2).ravel() + 0.0

        kinds = Counter(map(kind, self.frames)).most_common(1)
        usual = next((frame for frame in self.frames if kind(frame) == kinds[0][0]), None)
        kept, levels = [], np.empty(0)
        for frame in sorted(self.frames, key=lambda frame: frame.acquired):
            assert usual is not None
            level = frame.plane.origin @ usual.plane.normal
            is_parallel = frame.shape == usual.shape and np.allclose(frame.plane.steps, usual.plane.steps, atol=0.01)
            if is_parallel and not (np.abs(levels - level) < SAME_PLACE_MM).any():
                kept.append(frame)
                levels = np.append(levels, level)
        self.frames = kept

    def volume(self, limits: Limits) -> Volume:
        planes = [frame.plane for frame in self.frames]
        if (gap := np.diff(np.sort(self.positions @ planes[0].normal)).max()) > _MISSING_GAP_MM:
            raise unreadable(f"has a gap of {gap:.0f} mm between two slices", "Send every slice of the series.")
        with parsing("its pixels are corrupt, or compressed in a way that can't be read"):
            return stack(planes, self.frames[0].shape, self._slices(limits), limits)

    def _slices(self, limits: Limits) -> Iterator[tuple[int, np.ndarray]]:
        by_file: dict[int, dict[int, int]] = defaultdict(dict)
        for position, frame in enumerate(self.frames):
            by_file[frame.file][frame.index] = position
        for file, wanted in sorted(by_file.items()):
            dataset = files.read(self.openers[file], limits)
            assert dataset is not None
            for index, pixels in zip(sorted(wanted), iter_pixels(dataset, indices=sorted(wanted)), strict=True):
                slope, intercept = (
                    np.float32(frame_value(dataset, index, "PixelValueTransformationSequence", name, default))
                    for name, default in (("RescaleSlope", 1), ("RescaleIntercept", 0))
                )
                yield wanted[index], pixels * slope + intercept


def find_series(openers: Sequence[Opener], limits: Limits) -> list[Series]:
    """Empty if no file is DICOM. Files that are no slices, such as DICOMDIR and reports, are passed over."""
    found: dict[str, Series] = {}
    is_dicom = False
    for file, opener in enumerate(openers):
        if (dataset := files.read(opener, limits, with_pixels=False)) is None:
            continue
        is_dicom = True
        with parsing("it is corrupt"):
            if "Rows" not in dataset or dataset.get("SamplesPerPixel", 1) != 1 or dataset.get("Modality") in _NO_IMAGES:
                continue
            uid, number, description, frame_of_reference = (
                str(dataset.get(name) or "")
                for name in ("SeriesInstanceUID", "SeriesNumber", "SeriesDescription", "FrameOfReferenceUID")
            )
            is_mosaic = "MOSAIC" in dataset.get("ImageType", [])
            series = found.setdefault(uid, Series(openers, uid, number, description, frame_of_reference, is_mosaic))
            shape, instance = (int(dataset.Rows), int(dataset.Columns)), int(dataset.get("InstanceNumber") or 0)
            count = int(dataset.get("NumberOfFrames") or 1)
            files.check_size(len(series.frames) + count, 0, limits)
            planes = ((index, Plane.of(dataset, index)) for index in range(count))
            series.frames += [_Frame(file, index, plane, shape, (instance, index)) for index, plane in planes if plane]
    with parsing("it is corrupt"):
        for series in found.values():
            series.keep_one_stack()
    usable = [series for series in found.values() if len(series.frames) >= _FEWEST_SLICES and not series.is_mosaic]
    if is_dicom and not usable:
        raise _no_series(list(found.values()))
    return sorted(usable, key=lambda series: (series.number.zfill(12), series.description, series.uid))


def _no_series(found: list[Series]) -> InvalidInput:
    if any(series.is_mosaic for series in found):
        return unreadable("is a Siemens mosaic", _SEND_AS_NIFTI)
    if found and not any(series.frames for series in found):
        return files.without_place()
    return unreadable(f"is DICOM, but no series of {_FEWEST_SLICES} slices or more", "Send the whole series, as a zip.")


def choose_series(found: list[Series], wanted: str | None, referred_to: Collection[str]) -> Series:
    """`wanted` is a series' number, description or UID, or its place in the list, such as #2."""
    if wanted:
        chosen = [
            series
            for place, series in enumerate(found, 1)
            if wanted.casefold() in (series.number, series.description.casefold(), series.uid, f"#{place}")
        ]
    else:
        chosen = [series for series in found if series.uid in referred_to] or found
    if len(chosen) == 1:
        return chosen[0]
    listed = "; ".join(f"#{n} {quoted(s.description)} ({len(s.frames)} slices)" for n, s in enumerate(found[:30], 1))
    code, cause = (
        ("ambiguous_series", "Several series could be meant")
        if chosen
        else ("unknown_series", "No series fits `series`")
    )
    raise InvalidInput(code, f"{cause}: {listed}. Give the one that the mask was drawn on in `series`, such as #1.")
