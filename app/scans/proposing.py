"""Looks for the lesion on a series in which the head was found, or says why it can't."""

from dataclasses import dataclass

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
_FOR_THE_NETWORK = ("T1", "T2")
_COARSE = np.s_[::2, ::2, ::2]  # the fine grid's voxels that lie on the grid of `tissues`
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


@dataclass(frozen=True)
class _Seen:
    """A series on the template's grid, evenly lit."""

    contrast: Contrast | None
    fine: np.ndarray  # at 1 mm, and like a T2 if it is a T1 or a T2
    is_blank: np.ndarray
    hints: np.ndarray

    @property
    def suits_the_network(self) -> bool:
        return self.contrast in _FOR_THE_NETWORK


def look_for_lesion(placed: Placed, stated: Contrast | None, weights: bytes | None, given: Volume | None) -> Findings:
    """`stated` is the contrast that a name or an earlier reading gives, and `given` an outline that was sent along."""
    seen = _on_template(placed, "CT" if placed.head.ct else placed.source.contrast or stated)
    found, warnings = np.zeros(tissues.SHAPE, bool), list[Notice]()
    if weights and seen.suits_the_network and not given:
        found, warnings = _find(Network.from_checkpoint(weights), seen)
    to_grid = placed.to_scan @ tissues.AFFINE
    mask = given
    if 0 < _millilitres(found) <= _LARGEST_PROPOSAL_ML:
        mask = Volume(ndimage.gaussian_filter(found.astype(np.float32), 0.5), to_grid)
        warnings += _fit_warnings(placed, mask)

    on_scan = _on_the_scan(mask, placed) if mask else None
    proposed = _measured(on_scan, placed.to_scan) if on_scan and not given else None
    reason = None if proposed else _why_no_proposal(seen, found, has_weights=bool(weights), is_given=bool(given))
    kind = _KINDS.get(seen.contrast, "looks like neither, as FLAIR and DWI do")
    steps = np.clip(np.rint(_HINT_STEPS * (seen.hints + 1)), 0, 2 * _HINT_STEPS).astype(np.uint8)
    is_doubtful = any(warning.code == "doubtful_fit" for warning in warnings)
    return Findings(
        quality=placed.quality.shown.model_copy(update={"verdict": "warn" if is_doubtful else "pass"}),
        contrast=seen.contrast,
        hints=Volume(steps, to_grid).to_nifti(),
        mask=on_scan.to_nifti() if on_scan else None,
        proposal=proposed,
        no_proposal_code=reason,
        no_proposal=_NO_PROPOSAL[reason].format(kind=kind) if reason else None,
        warnings=warnings,
    )


def _on_template(placed: Placed, stated: Contrast | None) -> _Seen:
    fine = placed.coarse.on_grid(placed.to_scan @ contrast.FINE_AFFINE, contrast.FINE_SHAPE)
    is_blank = fine[_COARSE] == 0
    fine /= contrast.refined(contrast.shading(fine[_COARSE]))
    levels = contrast.Levels.of(fine[_COARSE])
    kind = stated if stated in _KINDS else levels.contrast
    if kind not in _FOR_THE_NETWORK:
        return _Seen(kind, fine, is_blank, proposal.asymmetry(fine[_COARSE]))
    like_t2 = levels.like_t2(fine)
    return _Seen(kind, like_t2, is_blank, proposal.excess(like_t2[_COARSE]))


def _find(network: Network, seen: _Seen) -> tuple[np.ndarray, list[Notice]]:
    marked, warnings = proposal.propose(network, seen.fine, seen.hints)
    found, doubts = lookalikes.sift(marked, seen.fine[_COARSE], seen.is_blank)
    return found, [*warnings, *doubts]


def _millilitres(found: np.ndarray) -> float:
    return float(found.sum()) * tissues.VOXEL_MM**3 / 1000


def _on_the_scan(mask: Volume, placed: Placed) -> Volume | None:
    stored = placed.as_stored(mask.as_mask_on(placed.head.tissue))
    return stored if stored.data.any() else None


def _why_no_proposal(seen: _Seen, found: np.ndarray, has_weights: bool, is_given: bool) -> str:
    if is_given:
        return "outline_given"
    if not seen.suits_the_network:
        return "other_contrast"
    if not has_weights:
        return "no_network"
    if _millilitres(found) > _LARGEST_PROPOSAL_ML:
        return "unreliable"
    return "nothing_found"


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
