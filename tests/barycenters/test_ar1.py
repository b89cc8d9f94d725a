import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from tests.helpers import random_process, rotated


def test_coefficients_are_recovered_from_any_representative(rng):
    coefs, sigma = rng.normal(size=(7, 1)), rng.random(7)
    sigma[3] = 0
    check = ag.check_ar1(rotated(ag.models.ar(coefs, sigma, 7, intercept=1), rng))
    assert check
    assert_allclose(check.coefs[1:], coefs[1:])
    assert_allclose(check.sigma, sigma)


@pytest.mark.parametrize(("n_times", "expected"), [(1, True), (2, True), (3, False)])
def test_a_barycenter_is_autoregressive_only_up_to_two_times(n_times, expected):
    xs = [ag.models.ar(a, 1.0, n_times) for a in (0.2, 0.9)]
    assert ag.check_ar1(ag.barycenter(xs).process).is_ar1 is expected


def test_other_processes_are_not(rng):
    assert ag.check_ar1(ag.models.ar([0.5, 1e-5], 1, 9)).coefs is None
    assert not ag.check_ar1(ag.FilteredGaussian(np.eye(3, k=-1)))  # white noise, known in advance
    with pytest.raises(ValueError, match="scalar process"):
        ag.check_ar1(random_process(rng))
