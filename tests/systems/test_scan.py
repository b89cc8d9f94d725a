import numpy as np
import pytest
from numpy.testing import assert_allclose

from adaptedgeom.systems._scan import linear_scan


@pytest.mark.parametrize("n_times", [1, 2, 17, 5000])
@pytest.mark.parametrize("varying", [False, True])
def test_scan_agrees_with_a_loop(rng, n_times, varying):
    transitions = 0.3 * rng.normal(size=(n_times if varying else 1, 2, 2))
    inputs, state, expected = rng.normal(size=(n_times, 2, 3)), np.zeros((2, 3)), []
    for t in range(n_times):
        state = transitions[t % len(transitions)] @ state + inputs[t]
        expected.append(state)
    assert_allclose(linear_scan(transitions, inputs), expected, atol=1e-12)
