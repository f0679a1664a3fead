"""Looks for the lesion on a series in which the head was found, or says why it can't."""

import numpy as np
from scipy import ndimage

from app.errors import Notice
from app.scans import tissues
from app.scans.finding import contrast, lookalikes, proposal
from app.scans.finding.network import Network
from app.scans.placing import Placed
from app.scans.preparing import prepare
from app.scans.quality import DOUBTFUL_FIT, LOOSE_FIT, FitQuality, agreement, fit_warnings
from app.scans.tasks import Findings
from app.scans.volume import Volume, transform
from app.schemas.normalisations import Contrast
from app.schemas.scans import Proposal

_LARGEST_PROPOSAL_ML = 600
_HINT_STEPS = 127
_DRAW = "Draw around the lesion, or click inside it."
_NO_PROPOSAL = {
    "other_contrast": "A lesion is proposed only on a T1 or a T2, and this scan {kind}. One click inside the lesion "
    "often marks most of it. Then correct its edge.",
    "no_network": f"The network that proposes lesions is not installed; an admin can run `aq fetch network`. {_DRAW}",
    "nothing_found": "No lesion was found, but that does not rule out a stroke: small, deep, cerebellar and recent "
    f"ones are missed. Look through the scan yourself. {_DRAW}",
    "unreliable": f"What the network marked is too large to be a lesion, so the scan may be unusual. {_DRAW}",
    "outline_given": "The outline was sent with the scan, so none was proposed.",
}
_KINDS: dict[Contrast | None, str] = {
    "CT": "is a CT",
    "DWI": "is a DWI",
    "FLAIR": "is a FLAIR",
    "other": "is of another kind, such as an ADC map or a gradient echo",
}


def look_for_lesion(placed: Placed, stated: Contrast | None, weights: bytes | None, given: Volume | None) -> Findings:
    """`stated` is the contrast that a name or an earlier reading gives, and `given` an outline that was sent along."""
    to_grid = placed.to_scan @ tissues.AFFINE
    fine = placed.coarse.on_grid(placed.to_scan @ contrast.FINE_AFFINE, contrast.FINE_SHAPE)
    is_blank = fine[::2, ::2, ::2] == 0
    fine /= contrast.refined(contrast.shading(fine[::2, ::2, ::2]))
    levels = contrast.Levels.of(fine[::2, ::2, ::2])
    stated = "CT" if placed.head.ct else placed.source.contrast or stated
    kind = stated if stated in _KINDS else levels.contrast
    if is_known := kind in ("T1", "T2"):
        fine = levels.like_t2(fine)
    hints = (proposal.excess if is_known else proposal.asymmetry)(fine[::2, ::2, ::2])

    mask, reason = given, "outline_given" if given else "no_network" if is_known else "other_contrast"
    warnings: list[Notice] = []
    if not given and is_known and weights:
        found, warnings = proposal.propose(Network.from_checkpoint(weights), fine, hints)
        found, doubts = lookalikes.sift(found, fine[::2, ::2, ::2], is_blank)
        warnings += doubts
        volume_ml = found.sum() * tissues.VOXEL_MM**3 / 1000
        reason = "unreliable" if volume_ml > _LARGEST_PROPOSAL_ML else "nothing_found"
        if 0 < volume_ml <= _LARGEST_PROPOSAL_ML:
            mask = Volume(ndimage.gaussian_filter(found.astype(np.float32), 0.5), to_grid)
            warnings += _fit_warnings(placed, mask)
    on_scan = mask and placed.as_stored(mask.as_mask_on(placed.head.tissue))
    on_scan = on_scan if on_scan and on_scan.data.any() else None
    proposed = _measured(on_scan, placed.to_scan) if on_scan and not given else None
    why_none = _NO_PROPOSAL[reason].format(kind=_KINDS.get(kind, "looks like neither, as FLAIR and DWI do"))
    steps = np.clip(np.rint(_HINT_STEPS * (hints + 1)), 0, 2 * _HINT_STEPS).astype(np.uint8)
    is_doubtful = any(warning.code == "doubtful_fit" for warning in warnings)
    return Findings(
        quality=placed.quality.shown.model_copy(update={"verdict": "warn" if is_doubtful else "pass"}),
        contrast=kind,
        hints=Volume(steps, to_grid).to_nifti(),
        mask=on_scan.to_nifti() if on_scan else None,
        proposal=proposed,
        no_proposal_code=None if proposed else reason,
        no_proposal=None if proposed else why_none,
        warnings=warnings,
    )


def _fit_warnings(placed: Placed, proposed: Volume) -> list[Notice]:
    """Judges the fit without the lesion, which lowers it even where the head was found well."""
    if placed.quality.fit >= DOUBTFUL_FIT:
        return []
    prepared = prepare(placed.coarse, proposed)
    quality = FitQuality(agreement(prepared.on_template(placed.to_scan)), placed.quality.coverage)
    if quality.fit >= LOOSE_FIT and not fit_warnings(quality, prepared, placed.to_scan):
        return []
    detail = (
        f"The scan fits the template only loosely ({quality.fit:.2f}), and a proposal rests on that fit. It may mark "
        "healthy tissue, or miss the lesion. Check every slice."
    )
    return [Notice("doubtful_fit", detail)]


def _measured(mask: Volume, to_scan: np.ndarray) -> Proposal:
    x = transform(np.linalg.solve(to_scan, mask.affine), np.array(np.nonzero(mask.data)))[0]
    return Proposal(volume_ml=mask.marked_ml, left_fraction=round(float((x < 0).mean()), 3))
