"""Signs that an image is a map of something other than one patient's lesion."""

from app.errors import Notice
from app.lesions import grid
from app.lesions.lesion import Lesion
from app.lesions.names import other_map_in

_SYMMETRIC_SHARE, _SYMMETRIC_FROM_ML = 0.8, 20


def maybe_not_a_lesion(cause: str) -> Notice:
    detail = f"This may not be one patient's lesion: {cause}. Check the file, and send the lesion's own mask."
    return Notice("maybe_not_a_lesion", detail)


def other_map_doubts(lesion: Lesion, name: str) -> list[Notice]:
    """Doubts whether this is a lesion, by its name and its shape. Its values are judged as they are read."""
    if word := other_map_in(name):
        return [maybe_not_a_lesion(f"its name says '{word[:40]}'")]
    if lesion.volume_ml > _SYMMETRIC_FROM_ML and 0.4 < lesion.left_fraction < 0.6:
        i, j, k = grid.unravel(lesion.voxels)
        mirrored = Lesion.from_voxels(grid.ravel(2 * grid.MIDLINE - i, j, k)[i <= 2 * grid.MIDLINE])
        if mirrored.share_within(lesion) > _SYMMETRIC_SHARE:
            return [maybe_not_a_lesion("it is the same in both hemispheres, like an atlas or a map of a tissue")]
    return []
