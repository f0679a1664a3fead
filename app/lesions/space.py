"""Weighing what a file says of the space that it is in. None of it is proof, so one finding warns and two refuse."""

import numpy as np

from app.errors import Notice
from app.lesions import grid
from app.lesions.formats.header import ALIGNED, MNI, SCANNER, TALAIRACH, Header
from app.lesions.lesion import Lesion
from app.lesions.names import other_space_in
from app.lesions.placement import HEAD_MM, Placement, not_in_mni_space

# The lowest and highest coordinates of the grids that normalisation tools write, at any voxel size.
_TEMPLATE_BOXES = np.array(
    [
        [[-90, -126, -72], [90, 90, 108]],  # FSL, SPM, MRIcron, AFNI
        [[-78, -112, -50], [78, 76, 85]],  # SPM8 and the Clinical Toolbox
        [[-78, -112, -70], [78, 76, 85]],  # SPM12
        [[-96, -132, -78], [96, 96, 114]],  # ICBM 2009c
        [[-98, -134, -72], [98, 98, 116]],  # ICBM 2009a and 2009b
        [[-84, -120, -72], [84, 84, 96]],  # CAT12
        [[-96, -132, -148], [96, 106, 114]],  # ICBM 2009c, extended to the neck
        [[-76, -111, -72], [76, 77, 86]],  # MRIcroGL's spm152 and mni152
        [[-75, -107, -70], [75, 78, 88]],  # MRIcron's ch2better
    ]
)
# A grid inside this may be a template's, cropped. The one with the neck is left out: it would hold a scanner's.
_WIDEST_BOX = np.array([[-98, -134, -78], [98, 98, 116]])
_TALAIRACH_BOX = np.array([[-80, -110, -65], [80, 80, 85]])
_ROUND_VOXEL_MM, _THICK_SLICE_RATIO = 0.25, 3
_MRICROGL_VOXEL_MM = 0.7375
_FORMS_APART_MM = 2


def is_a_templates_box(box_mm: np.ndarray, slack_mm: np.ndarray | float) -> bool:
    """Whether a grid spans the same box as a known template.

    `box_mm` has a grid's lowest and highest coordinates, and is of shape (2, 3).
    """
    return bool((np.abs(_TEMPLATE_BOXES - box_mm) <= slack_mm).all(axis=(1, 2)).any())


def weigh_space(header: Header, placement: Placement, lesion: Lesion, name: str) -> list[Notice]:
    label = other_space_in(name)
    findings = [f"its name says '{label[:40]}'"] if label else []
    box, slack = placement.box_mm, np.abs(placement.steps).clip(1, 3) + 0.51
    is_on_template = is_a_templates_box(box, slack)
    if not is_on_template:
        findings += filter(None, [_about_the_box(box, slack, header.space_code), _about_the_voxels(header, placement)])
    if len(findings) > 1 and header.space_code != MNI:
        raise not_in_mni_space(f"In this file {', and '.join(findings)}")
    findings += filter(None, [_about_the_forms(header, lesion, is_on_template)])
    detail = (
        f"The mask may not be in MNI space: {', and '.join(findings)}. If so, the lesion is in the wrong place. "
        "Compare it on the template with the patient's scan, and if the two differ, send the mask again with that scan."
    )
    return [Notice("maybe_not_in_mni_space", detail)] if findings else []


def _about_the_box(box: np.ndarray, slack: np.ndarray, code: int) -> str | None:
    size, centre = box[1] - box[0], box.mean(axis=0)
    sizes, centres = np.diff(_TEMPLATE_BOXES, axis=1)[:, 0], _TEMPLATE_BOXES.mean(axis=1)
    if (np.abs(_TALAIRACH_BOX - box) <= slack).all():
        return "its grid is the Talairach box"
    if (same_size := (np.abs(sizes - size) <= slack).all(axis=1)).any():
        shift = np.linalg.norm(centres[same_size] - centre, axis=1).min()
        return f"its grid has a template's shape, with the origin {shift:.0f} mm from the template's"
    if (size[:2] >= HEAD_MM).all():
        is_cropped = (box[0] >= _WIDEST_BOX[0] - slack).all() and (box[1] <= _WIDEST_BOX[1] + slack).all()
        is_padded = (np.abs(centres - centre) <= slack).all(axis=1).any()
        is_centred = (np.abs(centre) <= slack).all()
        if is_centred or not (is_cropped or is_padded or code == MNI):
            return f"its grid of {' × '.join(f'{length:.0f}' for length in size)} mm is no template's"
    return "its header says Talairach space" if code == TALAIRACH else None


def _about_the_voxels(header: Header, placement: Placement) -> str | None:
    """Says what is a scanner's about the voxels of an image that has no template's grid, if anything is.

    Cropping or padding a template's grid would have left its voxels where they were.
    """
    sizes = np.abs(placement.steps)
    if header.space_code == MNI or np.allclose(sizes, _MRICROGL_VOXEL_MM, atol=3e-4):
        return None
    if (sizes % _ROUND_VOXEL_MM).any() or sizes.max() >= _THICK_SLICE_RATIO * sizes.min():
        return f"its voxels of {placement.voxel_size} are a scanner's"
    if placement.tilt is not None or (placement.origins % _ROUND_VOXEL_MM).any():
        return "its voxels lie askew or between a template's"
    return None


def _about_the_forms(header: Header, lesion: Lesion, is_on_template: bool) -> str | None:
    other = header.unused_form
    is_normalised = header.space_code == MNI or (header.space_code == ALIGNED and is_on_template)
    # That is how NIfTI means them: the qform keeps the scanner's space, and the sform gives the template's.
    if other is None or (other.code == SCANNER and is_normalised):
        return None
    # A qform that is the sform but for offsets of 0 has lost them, and says nothing.
    is_lost = (other.affine == 0) & (np.arange(4) == 3)
    if ((np.abs(other.affine - header.affine) < 1e-3) | is_lost).all():
        return None
    middle = [*grid.to_millimetres(lesion.starts).mean(axis=0), 1]
    apart = np.linalg.norm(other.affine @ np.linalg.solve(header.affine, middle) - middle)
    return f"its sform and qform place the lesion {apart:.0f} mm apart" if apart >= _FORMS_APART_MM else None
