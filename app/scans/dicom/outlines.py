"""A mask as a DICOM segmentation (SEG) or structure set (RTSTRUCT)."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pydicom
from PIL import Image, ImageDraw

from app.errors import InvalidInput
from app.lesions.values import not_a_mask
from app.limits import Limits
from app.scans.dicom.files import LPS_TO_RAS, Plane, check_size, frame_value, parsing, without_place
from app.scans.dicom.stacking import SAME_PLACE_MM, stack
from app.scans.volume import Volume, transform
from app.uploads.streams import unreadable

_PIXEL_MM, _SUBPIXELS = 0.5, 4
_PARALLEL = np.cos(np.radians(1))
_MOST_CONTOUR_MM = 400
_CORRUPT = "its outlines are corrupt, or lack a required part"
Slices = list[tuple[Plane, np.ndarray]]


class Outline:
    def __init__(self, dataset: pydicom.Dataset, limits: Limits) -> None:
        self._dataset, self._limits = dataset, limits
        with parsing(_CORRUPT):
            self._is_contours = dataset.get("Modality") == "RTSTRUCT"
            if not self._is_contours and dataset.get("Modality") != "SEG":
                raise not_a_mask("The file is DICOM, but neither a segmentation (SEG) nor a structure set (RTSTRUCT)")
            frames = dataset.get("ReferencedFrameOfReferenceSequence", [])
            studies = [study for frame in frames for study in frame.get("RTReferencedStudySequence", [])]
            series = [each for study in studies for each in study.get("RTReferencedSeriesSequence", [])]
            self.series = {
                each.get("SeriesInstanceUID") for each in [*series, *dataset.get("ReferencedSeriesSequence", [])]
            }
            self.frames_of_reference = {each.get("FrameOfReferenceUID") for each in [dataset, *frames]} - {None, ""}

    def volume(self, segment: str | None, scan: Volume, scan_positions: np.ndarray | None) -> Volume:
        """`scan_positions` has a point in each of a DICOM scan's slices."""
        with parsing(_CORRUPT):
            slices, spacing = self._contours(segment, scan) if self._is_contours else self._frames(segment)
            if not any(pixels.any() for _, pixels in slices):
                raise InvalidInput("empty_mask", "The segment marks nothing. Check that this is the right one.")
            planes = _with_empty_neighbours([plane for plane, _ in slices], spacing, scan, scan_positions)
            return stack(planes, slices[0][1].shape, enumerate(pixels for _, pixels in slices), self._limits)

    def _frames(self, segment: str | None) -> tuple[Slices, float | None]:
        import highdicom  # slow to import

        check_size(
            int(self._dataset.get("NumberOfFrames") or 1), self._dataset.Rows * self._dataset.Columns, self._limits
        )
        seg = highdicom.seg.Segmentation.from_dataset(self._dataset, copy=False)
        number = _choose({n: seg.get_segment_description(n).segment_label for n in seg.segment_numbers}, segment)
        kind, slices = seg.segmentation_type.value, []
        for index in range(seg.number_of_frames):
            if frame_value(seg, index, "SegmentIdentificationSequence", "ReferencedSegmentNumber", number) == number:
                if (plane := Plane.of(seg, index)) is None:
                    raise without_place()
                pixels = seg.get_stored_frame(index, as_index=True)
                half = seg.MaximumFractionalValue / 2 if kind == "FRACTIONAL" else 0.5
                slices.append((plane, pixels == number if kind == "LABELMAP" else pixels >= half))
        thickness = frame_value(seg, 0, "PixelMeasuresSequence", "SliceThickness")
        return slices, abs(float(frame_value(seg, 0, "PixelMeasuresSequence", "SpacingBetweenSlices", thickness) or 0))

    def _contours(self, segment: str | None, scan: Volume) -> tuple[Slices, None]:
        closed = {
            int(roi.ReferencedROINumber): [
                np.array(contour.ContourData, float).reshape(-1, 3) * LPS_TO_RAS
                for contour in roi.get("ContourSequence", [])
                if contour.ContourGeometricType.startswith("CLOSED") and len(contour.ContourData) >= 9
            ]
            for roi in self._dataset.ROIContourSequence
        }
        names = {int(roi.ROINumber): str(roi.get("ROIName") or "") for roi in self._dataset.StructureSetROISequence}
        contours = closed[_choose({number: name for number, name in names.items() if closed.get(number)}, segment)]
        return _rasterised(contours, scan, self._limits), None


def _choose(names: dict[int, str], wanted: str | None) -> int:
    """The names are matched and never shown, since they are free text in a patient's file."""
    if not names:
        raise InvalidInput("empty_mask", "The file holds no closed outline. Export the lesion again.")
    chosen = [
        number for number, name in names.items() if not wanted or wanted.casefold() in (str(number), name.casefold())
    ]
    if len(chosen) == 1:
        return chosen[0]
    code, cause = (
        ("ambiguous_segment", "Several segments could be meant")
        if chosen
        else ("unknown_segment", "No segment fits `segment`")
    )
    numbers = ", ".join(map(str, list(names)[:50]))
    raise InvalidInput(
        code, f"{cause}. The file has the numbers {numbers}. Give the lesion's number or name in `segment`."
    )


def _rasterised(contours: list[np.ndarray], scan: Volume, limits: Limits) -> Slices:
    """On the scan's axes if they lie in the contours' plane. A contour inside another is a hole."""
    normal = max((np.cross(points, np.roll(points, -1, 0)).sum(axis=0) for points in contours), key=np.linalg.norm)
    normal /= np.linalg.norm(normal)
    across = np.cross(normal, scan.directions[:, np.abs(normal @ scan.directions).argmin()])
    across /= np.linalg.norm(across)
    basis = np.array([np.cross(across, normal), across, normal])
    by_level: dict[float, list[np.ndarray]] = defaultdict(list)
    for points in (points @ basis.T for points in contours):
        level = next(
            (known for known in by_level if abs(known - points[0, 2]) < 4 * SAME_PLACE_MM), points[:, 2].mean()
        )
        by_level[level].append(points[:, :2])
        if np.ptp(points[:, 2]) > 1:
            raise unreadable("has outlines in several directions", "Export the lesion as a segmentation (SEG).")
    everything = np.concatenate(contours) @ basis[:2].T
    if np.ptp(everything, axis=0).max() > _MOST_CONTOUR_MM:
        raise not_a_mask("The outline is larger than a head")
    corner = everything.min(axis=0) - 2 * _PIXEL_MM
    rows, columns = (np.ptp(everything, axis=0) / _PIXEL_MM).astype(int) + 5
    check_size(len(by_level), rows * columns, limits)
    slices = []
    for level, outlines in by_level.items():
        inside = np.zeros((rows * _SUBPIXELS, columns * _SUBPIXELS), bool)
        for points in outlines:
            canvas = Image.new("1", inside.shape[::-1])
            ImageDraw.Draw(canvas).polygon(
                (((points - corner) / _PIXEL_MM + 0.5) * _SUBPIXELS)[:, ::-1].ravel().tolist(), 1
            )
            inside ^= np.asarray(canvas)
        shares = inside.reshape(rows, _SUBPIXELS, columns, _SUBPIXELS).mean(axis=(1, 3), dtype=np.float32)
        slices.append((Plane(np.array([*corner, level]) @ basis, basis[:2] * _PIXEL_MM), shares))
    return slices


def _with_empty_neighbours(
    planes: list[Plane], spacing: float | None, scan: Volume, scan_positions: np.ndarray | None
) -> list[Plane]:
    """Files leave empty slices out. Without them, a lesion would be stretched across its gaps and have no ends."""
    normal = planes[0].normal
    ordered = sorted(planes, key=lambda plane: plane.origin @ normal)
    levels = np.array([plane.origin @ normal for plane in ordered])
    candidates = _scan_levels(normal, scan, scan_positions)
    if candidates is None or np.abs(candidates[:, None] - levels).min(axis=0).max() > 4 * SAME_PLACE_MM:
        spacing = spacing or (np.diff(levels).min() if len(levels) > 1 else scan.voxel_mm.max())
        candidates = np.concatenate([levels - spacing, levels + spacing])
    candidates = np.sort(candidates)
    empty = [c for c in candidates if np.abs(levels - c).min() > 0.4 * np.diff(candidates).clip(spacing or 0).min()]
    below, above = [c for c in empty if c < levels[0]][-1:], [c for c in empty if c > levels[-1]][:1]
    between = [c for c in empty if levels[0] < c < levels[-1]]
    if not below + between + above and len(levels) == 1:
        above = [levels[0] + scan.voxel_mm.max()]
    along = (ordered[-1].origin - ordered[0].origin) / np.ptp(levels) if len(levels) > 1 else normal
    added = np.unique(np.round(below + between + above, 2))
    return planes + [replace(ordered[0], origin=ordered[0].origin + (level - levels[0]) * along) for level in added]


def _scan_levels(normal: np.ndarray, scan: Volume, positions: np.ndarray | None) -> np.ndarray | None:
    """Where the scan's slices lie along the normal, if they are parallel to the mask's."""
    normals = np.linalg.inv(scan.affine)[:3, :3]
    closeness = np.abs(normals @ normal) / np.linalg.norm(normals, axis=1)
    if closeness.max() < _PARALLEL:
        return None
    axis = closeness.argmax()
    if positions is not None and axis == 0:
        return positions @ normal
    return normal @ transform(scan.affine, np.outer(np.eye(3)[axis], np.arange(scan.data.shape[axis])))
