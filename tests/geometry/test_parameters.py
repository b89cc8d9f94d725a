import numpy as np
import pytest
from numpy.testing import assert_array_equal

from adaptedgeom.geometry._parameters import checked_mean, padded, parameters


def test_a_mean_may_be_missing_or_flat():
    assert parameters(mean=None) == [0]
    flat = np.arange(12.0).reshape(2, 6)
    assert_array_equal(checked_mean(flat, 3, 2), flat.reshape(2, 3, 2))
    with pytest.raises(ValueError, match=r"mean has shape \(2, 6\)"):
        checked_mean(flat, 2, 2)


def test_loadings_with_all_the_noises_are_not_copied():
    loadings = np.ones((3, 2))
    assert padded(loadings, "G", 2) is loadings
