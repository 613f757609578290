import numpy as np
import pytest
from scipy import ndimage

from eit_dolfinx.results.segmentation import _blurred, _connected


@pytest.mark.parametrize("shape", [(40, 31), (9, 20, 23)])
def test_blur_and_regions_agree_with_scipy(shape):
    image, widths = np.random.default_rng(0).normal(size=shape), [1.2, 2.0, 1.5][: len(shape)]
    blurred = _blurred(image, widths)
    assert np.allclose(blurred, ndimage.gaussian_filter(image, widths, truncate=8), atol=1e-9)
    mask, peak = blurred > 0.3 * blurred.max(), np.unravel_index(blurred.argmax(), shape)
    labels, count = ndimage.label(mask)
    assert count > 2 and np.array_equal(_connected(mask, peak), labels == labels[peak])
