import numpy as np
import pytest
from nibabel.affines import from_matvec
from scipy import ndimage

from app.lesions.separable import along_axes, gaussian, resampling

VOLUME = np.random.default_rng(0).random((9, 12, 7), np.float32)


@pytest.mark.parametrize("mode", ["constant", "nearest"])
def test_the_matrices_do_what_scipys_filters_do(mode):
    blurred = along_axes(VOLUME, [gaussian(length, 1.5, mode=mode) for length in VOLUME.shape])
    assert blurred == pytest.approx(ndimage.gaussian_filter(VOLUME, 1.5, mode=mode, truncate=2.5), abs=1e-6)
    to_old, shape = from_matvec(np.diag([-0.5, 2, 0.75]), [8.25, -1, 0.5]), (20, 8, 10)
    expected = ndimage.affine_transform(VOLUME, to_old, output_shape=shape, order=1, mode=mode)
    assert along_axes(VOLUME, resampling(to_old, VOLUME.shape, shape, mode)) == pytest.approx(expected, abs=1e-6)
