import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from tests.helpers import assert_has_law, columns, random_process, three_directions


def sampled_cost(paths, weights):
    offsets = paths - np.average(paths, axis=0, weights=weights)
    return np.average((offsets**2).sum(axis=(2, 3)).mean(axis=1), weights=weights)


@pytest.mark.parametrize("kind", ["unrestricted", "restricted", "martingale"])
def test_the_average_of_joint_samples_has_the_barycenters_law(rng, kind):
    xs, weights = [random_process(rng) for _ in range(6)], [1, 2, 3, 0, 2, 2]
    result = ag.barycenter(xs, weights, kind)
    paths = result.coupling.sample(30_000, rng)
    assert paths.shape == (6, 30_000, 3, 2)
    assert_has_law(np.average(paths, axis=0, weights=weights), result.process)
    for sample, x in zip(paths, xs):
        assert_has_law(sample, ag.martingale_projection(x) if kind == "martingale" else x)
    assert sampled_cost(paths, weights) == pytest.approx(result.coupling.cost, rel=0.02)
    if kind != "martingale":
        assert_allclose(result.coupling.cost_by_time, result.values)


def test_the_papers_optimal_correlations():
    correlations = ag.barycenter(three_directions()).coupling.correlations
    assert_allclose(correlations[0], 1.5 * np.eye(3) - 0.5, atol=1e-8)


def test_noises_are_correlated_as_reported_and_only_within_a_time(rng):
    xs = [random_process(rng, 3, 1) for _ in range(5)]
    coupling = ag.barycenter(xs).coupling
    paths = coupling.sample(40_000, rng)
    noises = [np.linalg.solve(x.factor, (p - x.mean)[:, :, 0].T) for x, p in zip(xs, paths)]
    found = np.einsum("ksn,ltn->stkl", noises, noises) / 40_000
    assert_allclose(found, np.einsum("st,tkl->stkl", np.eye(3), coupling.correlations), atol=0.04)


def test_a_users_correlations_cost_the_trace_functional(rng):
    rho = np.array([[1, 0.3, -0.2], [0.3, 1, 0.5], [-0.2, 0.5, 1]])
    assert ag.multicausal_coupling(three_directions(), rho).cost == pytest.approx(2 / 3 + 0.6 / 9)
    xs = [random_process(rng, r=r) for r in (1, 3, 2)]
    result = ag.barycenter(xs)
    correlations = (result.coupling.correlations + np.eye(6)) / 2
    coupling = ag.multicausal_coupling(xs, correlations)
    assert_allclose(coupling.correlations, correlations, atol=1e-12)
    assert coupling.cost > result.value
    assert sampled_cost(coupling.sample(30_000, rng), None) == pytest.approx(
        coupling.cost, rel=0.02
    )


@pytest.mark.parametrize(
    ("correlations", "message"),
    [
        (np.eye(2), r"give \(2, 3, 3\)"),
        (np.tri(3), "not symmetric"),
        (2 * np.eye(3), "other than the identity"),
        ([np.eye(3), 2 * np.eye(3) - 1], "not positive semidefinite at time 1"),
    ],
)
def test_bad_correlations_are_refused(correlations, message):
    with pytest.raises(ValueError, match=message):
        ag.multicausal_coupling(three_directions(), correlations)


def test_a_frame_of_correlations_is_matched_to_the_keys():
    xs = {key: ag.models.ar(a, 1.0, 2) for key, a in zip("abc", (0.1, 0.5, -0.9))}
    frame = pd.DataFrame([[1, 0.8, 0], [0.8, 1, 0.3], [0, 0.3, 1]], list(xs), list(xs))
    found = ag.multicausal_coupling(xs, frame.loc[list("cab"), list("bca")])
    assert found.correlations[0] == pytest.approx(frame.to_numpy())


def test_surplus_noise_that_stays_independent_adds_to_the_cost(rng):
    xs = [random_process(rng, d=1, r=3, centered=True) for _ in range(3)]
    weights = np.array([0.5, 0.3, 0.2])
    coupling = ag.barycenter(xs, weights, kind="restricted").coupling
    expected = weights @ [np.sum(x.factor**2) for x in xs]
    for step, correlations in zip(zip(*map(columns, xs)), coupling.correlations):
        average = np.hstack([w * column for w, column in zip(weights, step)])
        expected -= np.trace(average @ correlations @ average.T)
    assert coupling.cost == pytest.approx(expected)


def test_inputs_that_the_common_noise_drives_have_no_noise_of_their_own(rng):
    assert ag.barycenter([random_process(rng) for _ in range(3)]).coupling._private is None


def test_correlations_within_rounding_of_one_leave_no_second_noise():
    xs = [ag.models.ar(0.5, 1.0, 2)] * 40
    coupling = ag.multicausal_coupling(xs, np.ones((40, 40)) + 5e-14 * np.eye(40))
    assert coupling.loadings.any(axis=(0, 1, 2)).sum() == 1


def test_too_many_paths_are_refused_with_their_size(rng):
    """At each of 3 times, a path has 2 common noises and 2 values for each of 2 inputs."""
    coupling = ag.barycenter([random_process(rng) for _ in range(2)]).coupling
    with pytest.raises(ag.DenseSizeError, match=r"shape \(1000000000000, 18\)"):
        coupling.sample(10**12)
