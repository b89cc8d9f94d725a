import numpy as np
import pytest

from adaptedgeom.systems._stability import check_stable, is_stable


def test_the_margin_in_discrete_time():
    batch = np.array([np.diag([0.5, -0.9]), np.diag([0.0, 1e-14 - 1])])
    assert is_stable(batch[0], False) and not is_stable(batch, False)
    assert is_stable(batch, False, margin=0.0) and not is_stable(np.eye(1), False, margin=0.0)


@pytest.mark.parametrize("speed", [1e-20, 1.0, 1e20])
def test_the_margin_in_continuous_time_is_relative_to_each_matrix(speed):
    assert is_stable(np.array([speed * np.diag([-1, -1e-11]), -np.eye(2)]), True)
    assert not is_stable(speed * np.diag([-1, -1e-13]), True)
    assert not is_stable(np.zeros((1, 1)), True, margin=0.0)


@pytest.mark.parametrize(
    ("roots", "continuous", "message"),
    [
        ([0.5, -1.00001], False, "F has a unit root .a root of modulus 1.00001"),
        ([0.5, -1.5], False, "F is unstable .a root of modulus 1.5"),
        ([-1e6, 2.0], True, "F has a unit root .a root of real part 2"),
        ([-1e-6, 1e-7], True, "F is unstable .a root of real part 1e-07"),
    ],
)
def test_a_refusal_names_the_root(roots, continuous, message):
    with pytest.raises(ValueError, match=message):
        check_stable(np.diag(roots), continuous, "F")
