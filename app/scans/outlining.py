"""Prepares a scan for a person to outline: the head without its face, and a proposal where one can be made."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import ndimage

from app.errors import InvalidInput, Notice, TooLarge
from app.scans import aligning, tissues
from app.scans.defacing import without_face
from app.scans.dicom.series import best_first
from app.scans.finding import contrast, proposal
from app.scans.finding.network import Network
from app.scans.preparing import no_finer_than_1_mm, prepare
from app.scans.quality import FitQuality, agreement
from app.scans.reading import Request, Source, chosen_source, list_sources, read_pair
from app.scans.volume import Volume, transform
from app.system.limits import Limits
from app.uploads.archives import opening_members
from app.uploads.members import Upload

_MOST_TRIED, _MOST_KEPT = 3, 8
_NO_MASK = Volume(np.zeros((2, 2, 2), np.uint8), np.eye(4))
_LOOSE_FIT, _GROSS_ASYMMETRY = 0.28, 0.25
_LARGEST_PROPOSAL_ML = 600
_HINT_STEPS = 127
_DRAW = "Draw the lesion by hand."
NO_PROPOSAL = {
    "other_contrast": f"A lesion is proposed only on a T1 or a T2, and this scan {{kind}}. {_DRAW}",
    "no_network": f"The network that proposes lesions is not installed; an admin can run `aq fetch network`. {_DRAW}",
    "nothing_found": "No lesion was found, but that does not rule out a stroke: small, deep, cerebellar and recent "
    f"ones are missed. Look through the scan yourself. {_DRAW}",
    "unreliable": f"What the network marked is too large to be a lesion, so the scan may be unusual. {_DRAW}",
    "outline_given": "The outline was sent with the scan, so none was proposed.",
}


@dataclass(frozen=True)
class OutlineRequest:
    """A scan to prepare for outlining. The uploads must lie in one folder."""

    scan: Sequence[Upload]
    limits: Limits
    weights: bytes | None
    lesion: Upload | None = None
    series: str | None = None
    segment: str | None = None
    contrast: str | None = None  # as the file's name or an earlier reading states it


@dataclass
class Outlined:
    """A scan that is ready for outlining. The images are .nii.gz, and `facts` has the fields that the API shows."""

    images: dict[int, bytes] = field(default_factory=dict)  # by the series' place
    mask: bytes | None = None
    hints: bytes = b""
    facts: dict[str, Any] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)


@dataclass(frozen=True)
class _Head:
    source: Source
    scan: Volume
    to_scan: np.ndarray
    quality: FitQuality


def outline(request: OutlineRequest, on_stage: Callable[[str], object]) -> Outlined:
    on_stage("reading")
    if request.lesion:
        pair = read_pair(Request(request.scan, request.lesion, request.series, request.segment, request.limits), True)
        on_stage("aligning")
        head = _aligned(pair.source, pair.scan, pair.mask)
        return replace(_outlined(head, [], request, pair.mask), warnings=pair.warnings)
    with opening_members(request.scan[0].path.parent) as open_member:
        sources = _best_first(list_sources(request.scan, open_member, request.limits, to_show_a_lesion=True))
        on_stage("aligning")
        in_order = sorted(sources, key=lambda source: source.place)
        head = _first_head([chosen_source(in_order, request.series)] if request.series else sources[:_MOST_TRIED])
        on_stage("proposing")
        return _outlined(head, [source for source in sources[:_MOST_KEPT] if source is not head.source], request)


def _best_first(sources: list[Source]) -> list[Source]:
    by_uid = {source.series.uid: source for source in sources if source.series}
    return [by_uid[each.uid] for each in best_first([source.series for source in sources if source.series])] or sources


def _first_head(sources: list[Source]) -> _Head:
    """Aligns the first scan that shows a whole brain. If none does, the first one's error is raised."""
    errors = []
    for source in sources:
        try:
            return _aligned(source, source.soft_tissue())
        except InvalidInput as error:
            errors.append(error)
    raise errors[0]


def _aligned(source: Source, scan: Volume, mask: Volume = _NO_MASK) -> _Head:
    coarse = no_finer_than_1_mm(scan)
    prepared = prepare(coarse, mask)
    to_scan = aligning.align(prepared)
    if mask is _NO_MASK and agreement(aligned := prepared.on_template(to_scan)) < _LOOSE_FIT:
        # A very large lesion pulls the fit aside. It is darker than its mirror image on most scans, so leave that out.
        dark = proposal.asymmetry(aligned.image) < -_GROSS_ASYMMETRY
        without = prepare(coarse, Volume(dark.view(np.uint8), to_scan @ tissues.AFFINE))
        if agreement(without.on_template(again := aligning.align(without))) > _LOOSE_FIT:
            prepared, to_scan = without, again
    return _Head(source, scan, to_scan, FitQuality.judge(prepared.on_template(to_scan), to_scan))


def _outlined(head: _Head, others: list[Source], request: OutlineRequest, given: Volume | None = None) -> Outlined:
    stated = head.source.series.contrast if head.source.series else request.contrast
    fine = no_finer_than_1_mm(head.scan).on_grid(head.to_scan @ contrast.FINE_AFFINE, contrast.FINE_SHAPE)
    fine /= contrast.refined(contrast.shading(fine[::2, ::2, ::2]))
    levels = contrast.Levels.of(fine[::2, ::2, ::2])
    kind = stated if stated in ("CT", "DWI", "FLAIR", "other") else levels.contrast
    if is_known := kind in ("T1", "T2"):
        fine = levels.like_t2(fine)
    hints = (proposal.excess if is_known else proposal.asymmetry)(fine[::2, ::2, ::2])
    mask, reason = given, "outline_given" if given else "no_network" if is_known else "other_contrast"
    if not given and is_known and request.weights:
        found = proposal.propose(Network.from_checkpoint(request.weights), fine, hints)
        volume_ml = found.sum() * tissues.VOXEL_MM**3 / 1000
        reason = "unreliable" if volume_ml > _LARGEST_PROPOSAL_ML else "nothing_found"
        if 0 < volume_ml <= _LARGEST_PROPOSAL_ML:
            mask = Volume(ndimage.gaussian_filter(found.astype(np.float32), 0.5), head.to_scan @ tissues.AFFINE)
    on_scan = mask and _slices_last(mask.as_mask_on(head.scan), head.source)
    on_scan = on_scan if on_scan and on_scan.data.any() else None
    is_proposed = on_scan is not None and not given
    named = {"CT": "is a CT", "DWI": "is a DWI", "FLAIR": "is a FLAIR"}.get(
        kind or "", "looks like neither, as FLAIR and DWI do"
    )
    images = {head.source.place: _faceless(head.source, head.scan, head.to_scan)} | _other_images(head, others)
    facts = {
        "quality": vars(head.quality) | {"verdict": "pass"},
        "contrast": kind,
        "proposal": _measured(on_scan, head.to_scan) if on_scan and is_proposed else None,
        "no_proposal": None if is_proposed else NO_PROPOSAL[reason].format(kind=named),
        "no_proposal_code": None if is_proposed else reason,
        "series": [
            _described(source, source is head.source)
            for source in sorted([head.source, *others], key=lambda s: s.place)
            if source.place in images
        ],
    }
    steps = np.clip(np.rint(_HINT_STEPS * (hints + 1)), 0, 2 * _HINT_STEPS).astype(np.uint8)
    return Outlined(
        images, on_scan.to_nifti() if on_scan else None, Volume(steps, head.to_scan @ tissues.AFFINE).to_nifti(), facts
    )


def _other_images(head: _Head, others: list[Source]) -> dict[int, bytes]:
    """The study's other series without their faces, so that one can be picked after the upload is deleted."""
    images = {}
    for source in others:
        assert source.series and head.source.series
        with suppress(InvalidInput, TooLarge):
            scan, frame = source.soft_tissue(), source.series.frame_of_reference
            shares_frame = frame and frame == head.source.series.frame_of_reference
            images[source.place] = _faceless(
                source, scan, head.to_scan if shares_frame else _aligned(source, scan).to_scan
            )
    return images


def _faceless(source: Source, scan: Volume, to_scan: np.ndarray) -> bytes:
    return _slices_last(without_face(scan, to_scan), source).to_nifti()


def _slices_last(volume: Volume, source: Source) -> Volume:
    """Moves a DICOM series' slices from the first axis to the last, where image editors expect them."""
    if not source.series:
        return volume
    order = np.eye(4)[:, [2, 1, 0, 3]]
    order[0, 2:] = -1, len(volume.data) - 1  # transposing turns the slices' normal round, so they are reversed too
    return Volume(volume.data[::-1].T, volume.affine @ order)


def _measured(mask: Volume, to_scan: np.ndarray) -> dict[str, float]:
    x = transform(np.linalg.solve(to_scan, mask.affine), np.array(np.nonzero(mask.data)))[0]
    volume_ml = len(x) * abs(np.linalg.det(mask.affine)) / 1000
    return {"volume_ml": round(float(volume_ml), 3), "left_fraction": round(float((x < 0).mean()), 3)}


def _described(source: Source, is_chosen: bool) -> dict[str, Any]:
    facts = {"place": source.place, "chosen": is_chosen}
    if series := source.series:
        names = ("uid", "number", "description", "contrast")
        return facts | {name: getattr(series, name) for name in names} | {"n_slices": len(series.frames)}
    return facts
