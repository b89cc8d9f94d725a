import numpy as np
import pytest

from adaptedgeom.systems._stability import _has_contracting_power, check_stable, is_stable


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


@pytest.mark.parametrize("radius", [1.0, -1.0, 1.001, 1e200])
def test_no_unit_or_explosive_root_has_a_contracting_power(rng, radius):
    for _ in range(300):
        # Some are far from normal, and some have one repeated root.
        size = rng.integers(1, 7)
        roots = radius * np.append(1, rng.uniform(-1, 1, size - 1) if rng.random() < 0.5 else [])
        triangle = np.triu(rng.normal(size=(size, size)), 1) * 10 ** rng.uniform(-2, 4)
        rotation = np.linalg.qr(rng.normal(size=(size, size)))[0]
        triangle += np.diag(np.broadcast_to(roots, size))
        assert not _has_contracting_power(rotation @ triangle @ rotation.T)


def test_powers_that_vanish_only_by_rounding_prove_nothing():
    # In exact arithmetic the determinant is 0, so the trace of 1 + 2^-10 is an eigenvalue.
    matrix = np.array([[129883.7158203125, 524800.0], [-32144.91163250059, -129882.71484375]])
    assert not _has_contracting_power(matrix)


def test_a_large_model_needs_eigenvalues_only_near_the_boundary(monkeypatch):
    check_stable(0.9999 * np.eye(40), False, "F")
    for transition, continuous in (np.eye(40), False), (0.01 * np.eye(40), True):
        with pytest.raises(ValueError, match="not stationary"):
            check_stable(transition, continuous, "F")
    monkeypatch.delattr(np.linalg, "eigvals")
    check_stable(0.9 * np.eye(40), False, "F")
