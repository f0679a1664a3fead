"""Reads one mask from its header to its warnings: the steps in order."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from app.errors import Notice
from app.lesions import grid, template
from app.lesions.image import Image
from app.lesions.lesion import Lesion
from app.lesions.other_maps import other_map_doubts
from app.lesions.outline import outline_doubts
from app.lesions.placement import Placement, not_in_mni_space
from app.lesions.space import weigh_space
from app.lesions.values import find_lesion, not_a_mask
from app.system.limits import Limits
from app.uploads.streams import Opener

# The worst of 1,580 real masks has 12% of its volume beyond the brain's margin.
WARN_OUTSIDE = 0.2
REFUSE_OUTSIDE = 0.5


@dataclass(frozen=True)
class Reading:
    lesion: Lesion
    warnings: list[Notice]


def read_lesion(opener: Opener, limits: Limits, voxel_file: Opener | None = None, name: str = "") -> Reading:
    """Reads a mask in any accepted form, or raises an `AqError`. `voxel_file` is the other half of a pair."""
    image = Image(opener, limits, voxel_file)
    placement = Placement.of(image.header)
    edges, warnings = read_marked(image)
    lesion = placement.place(edges)
    warnings += _check_against_brain(lesion, _count(edges) * placement.voxel_ml)
    warnings += weigh_space(image.header, placement, lesion, name) + other_map_doubts(lesion, name)
    if not placement.is_exact:
        detail = f"The mask's voxels ({placement.voxel_size}) were resampled to the 1 mm grid, with the volume kept."
        warnings.append(Notice("resampled", detail))
    return Reading(lesion, warnings)


def read_marked(image: Image) -> tuple[np.ndarray, list[Notice]]:
    """The runs of lesioned voxels, counted in the file's own order."""
    voxel_mm = np.linalg.norm(image.header.affine[:3, :3], axis=0)
    edges, warnings = find_lesion(image, float(voxel_mm.prod()) / grid.VOXELS_PER_ML)
    if _marks_its_background(edges, image.header.shape, has_many_values=bool(warnings)):
        raise not_a_mask(
            "The image marks all of its corners, so it seems to be inverted, or to have a background other than 0"
        )
    return edges, warnings + outline_doubts(edges, image.header.shape, voxel_mm)


def _count(edges: np.ndarray) -> int:
    return int((edges[1::2] - edges[::2]).sum())


def _marks_its_background(edges: np.ndarray, shape: tuple[int, ...], has_many_values: bool) -> bool:
    """Whether a mask is inverted, judged by all its corners being marked.

    This is for a cropped image, which is too small to give itself away by its volume. A plain block passes.
    """
    first_corner_is_clear = edges[0] > 0
    if first_corner_is_clear or min(shape) < 10 or (_count(edges) > 0.95 * np.prod(shape) and not has_many_values):
        return False
    corners = np.ravel_multi_index(np.array(list(product(*((0, n - 1) for n in shape)))).T, shape, order="F")
    return bool((np.searchsorted(edges, corners, side="right") % 2).all())


def _check_against_brain(lesion: Lesion, marked_ml: float) -> list[Notice]:
    on_grid = min(lesion.size / max(round(marked_ml * grid.VOXELS_PER_ML), 1), 1)
    if on_grid and on_grid * lesion.share_within(template.brain()) >= 1 - WARN_OUTSIDE:
        return []
    outside = 1 - on_grid * lesion.share_within(template.brain_with_margin()) if on_grid else 1
    finding = f"{outside:.0%} of the lesion lies more than {template.MARGIN_MM} mm outside the brain"
    if outside > REFUSE_OUTSIDE:
        raise not_in_mni_space(finding)
    if outside > WARN_OUTSIDE:
        return [Notice("outside_brain", f"{finding}. Check the normalisation before relying on this result.")]
    return []
