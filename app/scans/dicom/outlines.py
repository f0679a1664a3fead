"""A mask as a DICOM segmentation (SEG) or structure set (RTSTRUCT)."""

from dataclasses import replace

import numpy as np
import pydicom

from app.errors import InvalidInput, Notice
from app.lesions.values import not_a_mask
from app.scans.dicom.contours import Slices, rasterised
from app.scans.dicom.files import LPS_TO_RAS, Plane, check_size, frame_value, parsing, without_place
from app.scans.dicom.stacking import SAME_PLACE_MM, stack
from app.scans.volume import Volume, transform
from app.system.limits import Limits

_PARALLEL = np.cos(np.radians(1))
_THICKEST_SLICE_MM, _THICKER = 10.5, 1.5
_CORRUPT = "its outlines are corrupt, or lack a required part"


class DicomOutline:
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
            } - {None, ""}
            self.frames_of_reference = {each.get("FrameOfReferenceUID") for each in [dataset, *frames]} - {None, ""}

    def volume(
        self, segment: str | None, scan: Volume, scan_positions: np.ndarray | None
    ) -> tuple[Volume, list[Notice]]:
        """One segment as a mask, with any warnings. `scan_positions` has a point in each of a DICOM scan's slices."""
        with parsing(_CORRUPT):
            slices, declared_mm = self._contours(segment, scan) if self._is_contours else self._frames(segment)
            if not any(pixels.any() for _, pixels in slices):
                raise InvalidInput("empty_mask", "The segment marks nothing. Check that this is the right one.")
            planes, normal = [plane for plane, _ in slices], slices[0][0].normal
            levels = np.sort([plane.origin @ normal for plane in planes])
            scan_levels = _scan_levels(normal, scan, scan_positions)
            empty, is_thicker = _empty_levels(levels, declared_mm, scan_levels, scan.voxel_mm.max())
            pixels = enumerate(pixels for _, pixels in slices)
            volume = stack(_with_empty_neighbours(planes, empty), slices[0][1].shape, pixels, self._limits)
        detail = (
            "The outline skips some of the scan's slices, or was drawn on thicker ones. Each of its slices was taken "
            "to reach to the next. Check the lesion's shape from the front and from the side."
        )
        return volume, [Notice("incomplete_outline", detail)] if is_thicker else []

    def _frames(self, segment: str | None) -> tuple[Slices, float]:
        """The slices, and their thickness if the file declares one, or else 0."""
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
                slices.append((plane, seg.get_stored_frame(index, as_index=True)))
        # Some programs declare a full scale of 255, and then write only 0 and 1.
        is_soft = kind == "FRACTIONAL" and any(pixels.max() > 1 for _, pixels in slices)
        half = seg.MaximumFractionalValue / 2 if is_soft else 0.5
        slices = [(plane, pixels == number if kind == "LABELMAP" else pixels >= half) for plane, pixels in slices]
        thickness = frame_value(seg, 0, "PixelMeasuresSequence", "SliceThickness")
        return slices, abs(float(frame_value(seg, 0, "PixelMeasuresSequence", "SpacingBetweenSlices", thickness) or 0))

    def _contours(self, segment: str | None, scan: Volume) -> tuple[Slices, float]:
        closed = {
            int(roi.ReferencedROINumber): [
                contour
                for contour in roi.get("ContourSequence", [])
                if contour.ContourGeometricType.startswith("CLOSED") and len(contour.ContourData) >= 9
            ]
            for roi in self._dataset.ROIContourSequence
        }
        names = {int(roi.ROINumber): str(roi.get("ROIName") or "") for roi in self._dataset.StructureSetROISequence}
        contours = closed[_choose({number: name for number, name in names.items() if closed.get(number)}, segment)]
        points = [np.array(contour.ContourData, float).reshape(-1, 3) * LPS_TO_RAS for contour in contours]
        are_exclusive = any(contour.ContourGeometricType.endswith("XOR") for contour in contours)
        declared_mm = abs(float(contours[0].get("ContourSlabThickness") or 0))
        return rasterised(points, are_exclusive, scan, self._limits), declared_mm


def _choose(names: dict[int, str], wanted: str | None) -> int:
    """Picks the wanted segment's number. Names are matched and never shown, since they may hold a patient's name."""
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


def _empty_levels(
    levels: np.ndarray, declared_mm: float, scan_levels: np.ndarray | None, scan_mm: float
) -> tuple[np.ndarray, bool]:
    """Where empty slices lie beside the outline's, and whether the outline's are thicker than the scan's.

    An outline has its own slices' thickness: the one that it declares, or else the smallest step between them.
    """
    step = np.diff(levels).min(initial=np.inf)
    own_mm = declared_mm or (step if step <= _THICKEST_SLICE_MM else 0)
    if scan_levels is not None:
        distances = np.abs(scan_levels[:, None] - levels)
        scan_mm = np.gradient(scan_levels)[distances.argmin(axis=0)].max()
        if distances.min(axis=0).max() <= 4 * SAME_PLACE_MM and own_mm < _THICKER * scan_mm:
            return np.delete(scan_levels, distances.argmin(axis=0)), False
    own_mm = own_mm or scan_mm
    beside = np.sort(np.concatenate([levels - own_mm, levels + own_mm]))
    beside = beside[np.diff(beside, prepend=-np.inf) > own_mm / 2]  # two slices may share their empty neighbour
    return beside[np.abs(beside[:, None] - levels).min(axis=1) > own_mm / 2], own_mm >= _THICKER * scan_mm


def _with_empty_neighbours(planes: list[Plane], empty: np.ndarray) -> list[Plane]:
    """Adds the empty slices between and beside an outline's, which files leave out.

    Without them, a lesion would be stretched across its gaps and have no ends.
    """
    normal = planes[0].normal
    ordered = sorted(planes, key=lambda plane: plane.origin @ normal)
    levels = np.array([plane.origin @ normal for plane in ordered])
    below = [level for level in empty if level < levels[0]]
    between = [level for level in empty if levels[0] < level < levels[-1]]
    above = [level for level in empty if level > levels[-1]]
    added = below[-1:] + between + above[:1]
    # With a tilted gantry, the slices are not stacked along their normal.
    along = (ordered[-1].origin - ordered[0].origin) / np.ptp(levels) if len(levels) > 1 else normal
    return planes + [replace(ordered[0], origin=ordered[0].origin + (level - levels[0]) * along) for level in added]


def _scan_levels(normal: np.ndarray, scan: Volume, positions: np.ndarray | None) -> np.ndarray | None:
    """Where the scan's slices lie along the normal, if they are parallel to the mask's."""
    normals = np.linalg.inv(scan.affine)[:3, :3]
    closeness = np.abs(normals @ normal) / np.linalg.norm(normals, axis=1)
    if closeness.max() < _PARALLEL:
        return None
    axis = closeness.argmax()
    if positions is not None and axis == 0:
        return np.sort(positions @ normal)
    return np.sort(normal @ transform(scan.affine, np.outer(np.eye(3)[axis], np.arange(scan.data.shape[axis]))))
