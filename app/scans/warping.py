"""Step 3: a stiff warp, with the lesion filled in from its mirror image (Nachev et al. 2008).

A flexible warp, or one that sees the lesion, shrinks the lesion to make the brain look whole.
"""

import numpy as np
import SimpleITK
from picsl_greedy import Greedy3D
from scipy import ndimage

from app.scans import tissues
from app.scans.preparing import OnTemplate

# With a seed and a fixed number of threads, the same input gives the same warp on any number of cores.
GREEDY_OPTIONS = "-threads 2 -seed 1 -V 0 -m WNCC 3x3x3 -n 40x20x0 -s 6vox 2vox -e 0.5 -wp 0"
_MARGIN_MM = 6


def warp(aligned: OnTemplate) -> np.ndarray:
    """Finds the warp from the template to the aligned scan.

    For each voxel x of the template's grid, the shift u in voxels by which the aligned scan shows it at x + u.
    """
    healthy = aligned.in_view & ~aligned.lesion
    image = aligned.image / tissues.gain(aligned.image, healthy & tissues.tissues().brain)
    target = tissues.in_contrast_of(image, healthy)
    # Where the other side is lesioned or out of view too, the template stands in.
    filling = np.where(healthy[::-1], image[::-1], target)
    blend = np.maximum(ndimage.gaussian_filter(aligned.lesion.astype(np.float32), 1), aligned.lesion)
    filled = np.where(aligned.in_view, image + blend * (filling - image), target)
    return _greedy(
        target, filled, (tissues.tissues().outside_mm <= _MARGIN_MM) & ndimage.binary_erosion(aligned.in_view)
    )


def _greedy(fixed: np.ndarray, moving: np.ndarray, weight: np.ndarray) -> np.ndarray:
    f, m, w = (SimpleITK.GetImageFromArray(np.ascontiguousarray(a.T, np.float32)) for a in (fixed, moving, weight))
    engine = Greedy3D()
    engine.execute(f"{GREEDY_OPTIONS} -i f m -gm w -o shifts", f=f, m=m, w=w, shifts=None)
    return SimpleITK.GetArrayFromImage(engine["shifts"]).T.astype(np.float32)
