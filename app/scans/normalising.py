"""Brings a mask from its scan to MNI space: the steps in order."""

from collections.abc import Callable
from dataclasses import dataclass

from app.errors import Notice
from app.lesions import Lesion, grid, template
from app.lesions.reading import REFUSE_OUTSIDE, WARN_OUTSIDE
from app.scans import aligning, resampling, warping
from app.scans.preparing import no_finer_than_1_mm, prepare
from app.scans.quality import FitQuality, fit_warnings, lesion_warnings
from app.scans.reading import Request, read_pair
from app.scans.same_grid import mismatch
from app.scans.volume import Volume


@dataclass(frozen=True)
class Normalised:
    lesion: Lesion
    brain: bytes  # as .nii.gz
    quality: FitQuality
    warnings: list[Notice]
    contrast: str | None  # as a DICOM series states it
    drawn: Volume  # the mask on the scan's own grid


def normalise(request: Request, on_stage: Callable[[str], object]) -> Normalised:
    on_stage("reading")
    pair = read_pair(request)
    on_stage("aligning")
    scan = no_finer_than_1_mm(pair.scan)
    prepared = prepare(scan, pair.mask)
    to_scan = aligning.align(prepared)
    on_template = prepared.on_template(to_scan)
    quality = FitQuality.judge(on_template, to_scan)
    on_stage("warping")
    mapping = resampling.Mapping(to_scan, warping.warp(on_template))
    lesion = resampling.pull_lesion(pair.mask, mapping)
    outside = 1 - lesion.share_within(template.brain_with_margin()) if lesion.size else 1
    finding = f"{outside:.0%} of the lesion lies outside the patient's brain"
    if outside > REFUSE_OUTSIDE:
        raise mismatch(finding)
    warnings = [
        *fit_warnings(quality, prepared, to_scan),
        *lesion_warnings(on_template, lesion.volume_ml),
        *pair.warnings,
    ]
    if outside > WARN_OUTSIDE:
        warnings.append(Notice("outside_brain", f"{finding}. Check that the mask was drawn on this scan."))
    brain, series = grid.to_nifti(resampling.pull_brain(scan, mapping)), pair.source.series
    return Normalised(
        lesion, brain, quality, warnings, series.contrast if series else None, pair.mask.as_mask_on(pair.scan)
    )
