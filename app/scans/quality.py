"""Whether to trust a fit. These checks miss small errors and a mirrored scan, so a person must look too."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from nibabel.affines import from_matvec
from scipy import ndimage

from app.errors import InvalidInput, Notice
from app.scans import tissues
from app.scans.preparing import OnTemplate, Prepared, not_a_head
from app.scans.threads import in_parallel
from app.schemas.normalisations import Quality

# Real heads that align have a fit of 0.3 or more, and CT and DWI the lowest.
REFUSED_FIT, LOOSE_FIT, DOUBTFUL_FIT = 0.2, 0.28, 0.4
LEAST_COVERAGE = 0.9
SMALL_LESION_ML = 3
_NO_HEAD_FIT = 0.1
_SIZES = (0.6, 1.25)
_NEARBY_MM, _CLEARLY_BETTER = 5, 0.02
# Patients' own masks gave 1.35 or more, the same mirrored 0.72 or less, and masks on healthy heads 0.81 or more.
_HEALTHIER_THAN_MIRROR = 0.76
_FEWEST_VOXELS_TO_JUDGE = 500  # 4 mL


def agreement(aligned: OnTemplate) -> float:
    """The correlation of the scan's detail with the best mix of the tissue maps' detail, in healthy brain."""
    found = tissues.tissues()
    usable = found.inner_brain & aligned.in_view & ~aligned.lesion
    if usable.sum() < 0.15 * found.inner_brain.sum():
        return 0.0
    white, fluid = found.maps[tissues.WHITE], found.maps[tissues.VENTRICLES] + found.maps[tissues.SULCI]
    weighted = np.array([aligned.image, white, fluid, np.ones_like(white)]) * usable
    near, far = (tissues.blurred_and_thinned(weighted, sigma, 2)[:, usable[::2, ::2, ::2]] for sigma in (2, 8))
    scan, *maps = near[:3] / near[3] - far[:3] / far[3]
    explained = np.transpose(maps) @ np.linalg.lstsq(np.transpose(maps), scan)[0]
    return float(np.sqrt(explained @ explained / max(scan @ scan, 1e-9)))


@dataclass(frozen=True)
class FitQuality:
    fit: float
    coverage: float  # the share of the brain that is in view

    @classmethod
    def judge(cls, aligned: OnTemplate, to_scan: np.ndarray) -> Self:
        """Measures how well the scan fits the template, and raises unless that is good enough to go on."""
        fit, coverage = agreement(aligned), float(aligned.in_view[tissues.tissues().brain].mean())
        sizes = np.linalg.svd(to_scan[:3, :3], compute_uv=False)
        if fit < _NO_HEAD_FIT or not _SIZES[0] < sizes.min() <= sizes.max() < _SIZES[1]:
            raise not_a_head("Nothing in the scan has the shape and size of a brain")
        if fit < REFUSED_FIT:
            raise InvalidInput(
                "poor_fit",
                f"The scan fits the template too poorly ({fit:.2f}, and {REFUSED_FIT} is needed). It may be an "
                "angiogram or a map, or blurred, or its header may give wrong axes. Send another scan of the patient.",
            )
        if coverage < LEAST_COVERAGE:
            raise InvalidInput(
                "brain_out_of_view",
                f"The scan shows only {coverage:.0%} of the brain, and {LEAST_COVERAGE:.0%} is needed. Send every "
                "slice of the series, or a scan of the whole head.",
            )
        return cls(round(fit, 3), round(coverage, 3))

    @property
    def shown(self) -> Quality:
        return Quality(fit=self.fit, coverage=self.coverage, verdict="pass")


def fit_warnings(quality: FitQuality, prepared: Prepared, to_scan: np.ndarray) -> list[Notice]:
    """Warns of a fit that is low, unless it is clearly better than any nearby.

    CT, DWI and FLAIR have a low fit even in the right place, so a low value alone proves nothing.
    """
    if quality.fit >= DOUBTFUL_FIT:
        return []
    nearby = (from_matvec(np.eye(3), shift) for shift in _NEARBY_MM * np.vstack([np.eye(3), -np.eye(3)]))
    to_beat = agreement(prepared.on_template(to_scan)) - _CLEARLY_BETTER
    if max(in_parallel(lambda moved: agreement(prepared.on_template(to_scan @ moved)), nearby)) < to_beat:
        return []
    detail = (
        f"The scan fits the template only loosely ({quality.fit:.2f}), so the lesion may be out of place. Check that "
        "the outline follows the patient's brain and ventricles."
    )
    return [Notice("doubtful_fit", detail)]


def lesion_warnings(aligned: OnTemplate, lesion_ml: float) -> list[Notice]:
    findings = {
        "mask_on_healthy_tissue": (
            _damage_against_mirror(aligned) < _HEALTHIER_THAN_MIRROR,
            "The tissue under the mask looks healthier than the same place in the other hemisphere. The mask may be "
            "mirrored left to right. Check the picture against the scan.",
        ),
        "small_lesion": (
            lesion_ml < SMALL_LESION_ML,
            f"The lesion is only {lesion_ml:.2g} mL. Normalising can be off by several millimetres, which is as much "
            "as its size. Check where it has landed.",
        ),
    }
    return [Notice(code, detail) for code, (found, detail) in findings.items() if found]


def _damage_against_mirror(aligned: OnTemplate) -> float:
    """How far the scan is from healthy tissue inside the mask, over the same in the mask's mirror image."""
    brain, marked = tissues.tissues().brain, aligned.lesion
    inside = marked & ~marked[::-1] & brain & aligned.in_view & aligned.in_view[::-1]
    healthy = aligned.in_view & ~marked & ~marked[::-1]
    if inside.sum() < _FEWEST_VOXELS_TO_JUDGE:
        return 1
    image = aligned.image / tissues.gain(aligned.image, healthy & brain)
    unexplained = ndimage.gaussian_filter(image - tissues.in_contrast_of(image, healthy), 1)
    return float(np.linalg.norm(unexplained[inside]) / (np.linalg.norm(unexplained[inside[::-1]]) + 1e-9))
