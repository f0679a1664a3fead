"""Brings a mask from its scan to MNI space: the steps in order."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from app.errors import Notice
from app.lesions import grid, template
from app.lesions.reading import REFUSE_OUTSIDE, WARN_OUTSIDE
from app.scans import aligning, resampling, tissues, warping
from app.scans.brightness import BYTES_PER_HU
from app.scans.preparing import no_finer_than_1_mm, prepare
from app.scans.quality import FitQuality, fit_warnings, lesion_warnings
from app.scans.reading import read_pair
from app.scans.same_grid import mismatch
from app.scans.tasks import NormalisationTask, Normalised
from app.scans.volume import Volume

_CT_WHITE = 80 * BYTES_PER_HU  # the usual brain window


def normalise(task: NormalisationTask, on_step: Callable[[str], object]) -> Normalised:
    on_step("reading")
    pair = read_pair(task)
    on_step("aligning")
    scan = no_finer_than_1_mm(pair.head.tissue)
    prepared = prepare(scan, pair.mask)
    to_scan = aligning.align_again(prepared, _pose_of(task.hints)) if task.hints else aligning.align(prepared)
    on_template = prepared.on_template(to_scan)
    quality = FitQuality.judge(on_template, to_scan)
    on_step("warping")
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
    ct = pair.head.ct
    brain = resampling.pull_brain(ct, mapping, _CT_WHITE) if ct else resampling.pull_brain(scan, mapping)
    drawn = pair.mask.as_mask_on(pair.head.tissue)
    return Normalised(
        lesion=lesion,
        brain=grid.to_nifti(brain),
        quality=quality.shown,
        warnings=warnings,
        contrast="CT" if ct else pair.source.contrast,
        drawn=drawn.to_nifti(),
        scan_volume_ml=drawn.marked_ml,
        overlap_with_start=_dice(drawn, task.starting_outline) if task.starting_outline else 0,
    )


def _pose_of(hints: Path) -> np.ndarray:
    return Volume.from_nifti(hints.read_bytes()).affine @ np.linalg.inv(tissues.AFFINE)


def _dice(drawn: Volume, other_file: Path) -> float:
    other = Volume.from_nifti(other_file.read_bytes()).data
    return 2 * np.count_nonzero(drawn.data & other) / (np.count_nonzero(drawn.data) + np.count_nonzero(other))
