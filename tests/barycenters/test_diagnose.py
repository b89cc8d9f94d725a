import numpy as np
import pytest
from hypothesis import given

import adaptedgeom as ag
from tests import helpers
from tests.helpers import case_inputs, random_process, rotated


def findings(d):
    return d.regular, d.strictly_regular, d.common_noise, d.unique, d.unique_among_all


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("paper: opposite AR(1)", (True, True, True, True, True)),
        ("paper: unique without strict regularity", (True, False, True, True, True)),
        ("paper: regular inputs, many barycenters", (True, False, True, False, False)),
        ("paper: three directions", (False, False, False, True, False)),
        ("paper: three directions, a zero weight", (False, False, True, True, True)),
        ("a reflection is no difference", (True, True, True, True, True)),
        ("a constant among the inputs", (False, False, True, False, False)),
        ("planar, with local optima", (True, False, False, True, False)),
        ("spatial, with local optima", (False, False, False, True, False)),
    ],
)
@pytest.mark.parametrize("scale", [1e-7, 1e7])
def test_known_examples_are_decided(rng, name, expected, scale):
    xs, weights = case_inputs(name)
    xs = [helpers.scaled(rotated(x, rng), scale) for x in xs]
    assert all(a is b for a, b in zip(findings(ag.diagnose(xs, weights)), expected))


def test_the_papers_ten_autoregressions_are_strictly_regular():
    assert findings(ag.diagnose(helpers.ten_ar1())) == (True,) * 5


def test_the_price_of_restricting():
    diagnosis = ag.diagnose(helpers.three_directions())
    assert diagnosis.price_of_restricting == pytest.approx(5 / 9 - 1 / 2)
    assert diagnosis.least_price_of_restricting == pytest.approx(5 / 9 - 1 / 2)
    assert list(diagnosis.to_frame().common_noise) == [False, True]
    assert "Price of restricting:       0.05556" in str(diagnosis)
    diagnosis = ag.diagnose(*case_inputs("planar, with local optima"))
    assert diagnosis.price_of_restricting == pytest.approx(11.3407969 - 11.1982664, abs=1e-6)
    assert 0 < diagnosis.least_price_of_restricting < diagnosis.price_of_restricting


@given(helpers.seeds)
def test_the_null_space_bound_never_exceeds_the_exact_price(seed):
    rng = np.random.default_rng(seed)
    xs = [random_process(rng, 4, 1) for _ in range(7)]
    exact = ag.diagnose(xs).by_time["price_of_restricting"]
    bound = ag.diagnose(3 * xs).by_time["least_price_of_restricting"]  # too many to enumerate
    assert np.all(bound <= exact + 1e-9)


def test_strict_regularity_in_the_plane(rng):
    diagonal = [ag.models.var(np.diag(rng.random(2)), np.diag(rng.random(2)), 4) for _ in range(4)]
    assert ag.diagnose([rotated(x, rng) for x in diagonal]).strictly_regular is True
    generic = helpers.workload("similar", 4, 4, 2)
    assert ag.diagnose(generic[:2]).strictly_regular is True
    assert findings(ag.diagnose(generic)) == (True, False, True, True, True)


def test_a_case_too_close_to_call_is_undecided():
    xs = [ag.FilteredGaussian([[1, 0], [b, 1]]) for b in (1, -1 + 1e-8)]
    assert ag.diagnose(xs).unique is True
    xs = [ag.FilteredGaussian([[1, 0], [b, 1]]) for b in (1, -1 + 1e-13)]
    assert ag.diagnose(xs).strictly_regular is None
    assert "undecided, at 1 of 2 times" in ag.diagnose(xs).summary()


def test_ensembles(rng):
    wide = ag.diagnose([random_process(rng, 3, 1, r=2), random_process(rng, 3, 1)])
    assert list(wide.by_time["common_noise"]) == [False, False, True]
    padded = [ag.FilteredGaussian(np.kron(x.factor, [0.6, 0.8])) for x in helpers.ten_ar1(4)]
    assert findings(ag.diagnose(padded)) == (True,) * 5


def test_an_ensemble_alone_pays_for_its_surplus_noise(rng):
    x = random_process(rng, d=1, r=2)
    found = ag.diagnose([x])
    assert found.by_time["common_noise"].tolist() == [False, False, True]
    assert found.price_of_restricting == pytest.approx(ag.barycenter([x], kind="restricted").value)
