"""What looks like a lesion in an old or a stripped brain, and may be none."""

import numpy as np
from scipy import ndimage

from app.errors import Notice
from app.scans import tissues

# A widened ventricle is fluid throughout, and reaches from the template's own to no further than this.
_BESIDE_MM, _WIDEST_MM = 6, 16
_LIKE_FLUID, _FLUID_SHARE = 0.55, 0.7
_BLANK_SHARE = 0.3


def sift(found: np.ndarray, like_t2: np.ndarray, is_blank: np.ndarray) -> tuple[np.ndarray, list[Notice]]:
    """Takes widened ventricles out of a proposal, and warns of parts that the scan doesn't show at all.

    Those stay in, since skull stripping also cuts away a true cavity.
    """
    parts, count = ndimage.label(found, np.ones((3, 3, 3)))
    ventricles, cut_away = np.zeros_like(found), np.zeros_like(found)
    for part in (parts == number for number in range(1, count + 1)):
        nearest_mm, furthest_mm = np.percentile(tissues.from_ventricles_mm()[part], [10, 90])
        is_fluid = (like_t2[part] > _LIKE_FLUID).mean() >= _FLUID_SHARE
        if is_fluid and nearest_mm <= _BESIDE_MM and furthest_mm <= _WIDEST_MM:
            ventricles |= part
        elif is_blank[part].mean() >= _BLANK_SHARE:
            cut_away |= part
    warnings = []
    if ventricles.any():
        detail = (
            f"Fluid {_where(ventricles)} was taken for a widened ventricle, and is not proposed. If it is the cavity "
            "of a stroke, draw around it."
        )
        warnings.append(Notice("wide_ventricle", detail))
    if cut_away.any():
        detail = (
            f"Part of the brain {_where(cut_away)} is missing from the scan, as after skull stripping, and the "
            "proposal marks it. It may be no lesion. Remove that part, or send the scan with its skull."
        )
        warnings.append(Notice("brain_missing", detail))
    return found & ~ventricles, warnings


def _where(mask: np.ndarray) -> str:
    left, right = (half.any() for half in np.array_split(mask, 2))
    if left and right:
        return "on both sides"
    return "on the left" if left else "on the right"
