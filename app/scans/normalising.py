"""The steps in order. Each takes what the one before gave, so that a job can report its stage between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from app.errors import Notice
from app.lesions import Lesion, grid, template
from app.lesions.reading import REFUSE_OUTSIDE, WARN_OUTSIDE
from app.scans import aligning, pulling, warping
from app.scans.preparing import OnTemplate, prepare
from app.scans.quality import Quality
from app.scans.reading import Pair, Request, mismatch, read_pair


@dataclass(frozen=True)
class Aligned:
    pair: Pair
    to_scan: np.ndarray
    on_template: OnTemplate
    quality: Quality


@dataclass(frozen=True)
class Normalised:
    lesion: Lesion
    brain: bytes  # as .nii.gz
    quality: Quality
    warnings: list[Notice]


def read(request: dict[str, Any]) -> Pair:
    return read_pair(Request(**request))


def align(pair: Pair) -> Aligned:
    prepared = prepare(pair.scan, pair.mask)
    to_scan = aligning.align(prepared)
    on_template = prepared.on_template(to_scan)
    return Aligned(pair, to_scan, on_template, Quality.judge(on_template, to_scan))


def finish(aligned: Aligned) -> Normalised:
    pair, mapping = aligned.pair, pulling.Mapping(aligned.to_scan, warping.warp(aligned.on_template))
    lesion = pulling.pull_lesion(pair.mask, mapping)
    outside = 1 - lesion.share_within(template.brain_with_margin()) if lesion.size else 1
    finding = f"{outside:.0%} of the lesion lies outside the patient's brain"
    if outside > REFUSE_OUTSIDE:
        raise mismatch(finding)
    warnings = [*aligned.quality.warnings(lesion.volume_ml), *pair.warnings]
    if outside > WARN_OUTSIDE:
        warnings.append(Notice("outside_brain", f"{finding}. Check that the mask was drawn on this scan."))
    return Normalised(lesion, grid.to_nifti(pulling.pull_brain(pair.scan, mapping)), aligned.quality, warnings)
