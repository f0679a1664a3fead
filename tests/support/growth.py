import numpy as np
from scipy import ndimage

from app.lesions import Lesion, grid, template

WAYS = ("dilated by 2 mm", "by 10 mm", "with its mirror image", "hemisphere filled")


def grown(lesion):
    """Larger lesions that each hold this one."""
    flags, brain = lesion.to_volume() > 0, template.anatomy() > 0
    box = tuple(slice(max(axis.min() - 11, 0), axis.max() + 12) for axis in grid.unravel(lesion.voxels))
    distance = np.full(grid.SHAPE, np.inf, np.float32, "F")
    distance[box] = ndimage.distance_transform_edt(~flags[box])
    offsets = np.arange(grid.SHAPE[0])[:, None, None] - grid.MIDLINE
    mirrored = np.zeros_like(flags)
    mirrored[:181] = flags[180::-1]
    added = (
        brain & (distance <= 2),
        brain & (distance <= 10),
        mirrored,
        brain & (offsets > 0 if lesion.side == "left" else offsets < 0),
    )
    return {way: Lesion.from_volume(flags | more) for way, more in zip(WAYS, added, strict=True)}
