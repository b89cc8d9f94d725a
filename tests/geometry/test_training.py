"""The loss for minibatches, stable transitions and a trained nugget."""

import autograd
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import adaptedgeom as ag
from adaptedgeom.geometry import FilteredGaussianSpace, StationarySpace, stable

SPACE = FilteredGaussianSpace(3, 2)


def batches(x, n_batches, n_paths, rng):
    return x.sample(n_batches * n_paths, rng).reshape(n_batches, n_paths, x.n_times, x.state_dim)


def best_variance(loss):
    """The loss is a parabola in the scale of the paths."""
    square, linear, _ = np.polyfit([1, 2, 3], [loss(scale).mean() for scale in (1, 2, 3)], 2)
    return (linear / (2 * square)) ** 2


@pytest.mark.parametrize(("n_times", "d"), [(12, 1), (3, 1), (8, 2)])
def test_the_best_variance_is_the_true_one(rng, n_times, d):
    space, x = FilteredGaussianSpace(n_times, d), ag.models.var([np.eye(d) / 2], np.eye(d), n_times)
    paths, target = batches(x, 3000, n_times * d + 4, rng), np.asarray(space.to_point(x))
    found = best_variance(lambda scale: space.squared_dist_from_paths(scale * paths, target))
    assert found == pytest.approx(1, abs=0.05)
    assert (
        best_variance(lambda s: space.metric.squared_dist(space.from_paths(s * paths), target))
        < 0.8
    )


@pytest.mark.parametrize("centered", [False, True])
@pytest.mark.parametrize("n_target_paths", [None, 8, 15])
def test_the_mean_loss_is_the_squared_distance(rng, centered, n_target_paths):
    space = FilteredGaussianSpace(4, noise_dim=2, centered=centered)
    x, y = ag.models.ar(0.3, 1.0, 4), ag.models.ar(-0.2, 1.5, 4)
    paths = batches(x, 10_000, 8, rng) + 0.5
    if n_target_paths:
        target = {"target_paths": batches(y, 10_000, n_target_paths, rng)}
    else:
        target = {"target": np.asarray(space.to_point(y))}
    losses = space.squared_dist_from_paths(paths, **target)
    expected = ag.distance(x, y) ** 2 + (0 if centered else 4 * 0.5**2)
    assert losses.mean() == pytest.approx(expected, abs=4 * stats.sem(losses))


def test_the_formula_for_two_variables(rng):
    paths, target = rng.normal(size=(9, 3, 2)), rng.normal(size=SPACE.shape)
    (mean, M), cov = SPACE.unpack(target), np.cov(paths.reshape(9, 6).T)
    L = np.linalg.cholesky(cov) / (stats.chi.mean(9 - np.arange(1, 7)) / np.sqrt(8))
    gain = sum(np.linalg.norm(L[:, t : t + 2].T @ M[:, t : t + 2], "nuc") for t in (0, 2, 4))
    expected = np.sum((paths.mean(axis=0) - mean) ** 2) + np.trace(cov) * 8 / 9 + np.sum(M**2)
    assert SPACE.squared_dist_from_paths(paths, target) == pytest.approx(expected - 2 * gain)


@pytest.mark.parametrize("start", [0.0, 0.1, 100.3])
def test_a_known_start_uses_no_degree_of_freedom(rng, start):
    paths = rng.normal(size=(2, 50, 10, 4))
    longer = start + np.concatenate([np.zeros((2, 50, 10, 1)), paths], axis=-1)
    with pytest.warns(ag.SingularCovarianceWarning, match="50 of 50 cases.*independent noise"):
        found = FilteredGaussianSpace(5).squared_dist_from_paths(longer[0], target_paths=longer[1])
    expected = FilteredGaussianSpace(4).squared_dist_from_paths(paths[0], target_paths=paths[1])
    assert_allclose(found, expected, atol=1e-11)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("kind", ["known start", "repeated value", "few paths"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_singular_paths_give_the_factor_of_the_process(rng, kind, unit, dtype):
    paths = rng.normal(size=(6 if kind == "few paths" else 10, 6))
    if kind != "few paths":
        paths[:, 2] = 0.1 if kind == "known start" else paths[:, 0] - paths[:, 1] / 3
    given = unit * paths
    if dtype == "float32":
        given = pytest.importorskip("torch").tensor(given).float()
    space = FilteredGaussianSpace(6)
    with pytest.warns(ag.SingularCovarianceWarning, match="singular, so"):
        mean, factor = map(np.asarray, space.unpack(space.from_paths(given)))
        expected = ag.FilteredGaussian.from_paths(paths)
    atol = 1e-4 if dtype == "float32" else 1e-12
    assert np.count_nonzero(factor.any(axis=0)) == 5
    assert_allclose(factor / unit, expected.factor, atol=atol)
    assert_allclose(mean / unit, expected.mean, atol=atol)


@pytest.mark.parametrize(("shrinkage", "nugget"), [(0, 0), (1e-9, 0), (0, 1e-9)])
def test_smooth_paths_keep_their_digits(rng, shrinkage, nugget):
    """The condition number of their covariance is over 1e12."""
    space = FilteredGaussianSpace(40)
    paths = rng.normal(size=(60, 40)) @ np.linalg.matrix_power(np.tri(40), 4).T / 1e3
    deviations = (paths - paths.mean(axis=0)) / np.sqrt(59)
    noise = np.diag(np.sqrt(shrinkage * paths.var(axis=0, ddof=1) + nugget))
    R = np.linalg.qr(np.vstack([np.sqrt(1 - shrinkage) * deviations, noise]), mode="r")
    factor = space.unpack(space.from_paths(paths, shrinkage=shrinkage, nugget=nugget))[1]
    assert_allclose(factor, R.T * np.sign(R.diagonal()), atol=1e-8)


@pytest.mark.parametrize(("integrations", "n_paths"), [(2, 256), (1, 104)])
def test_the_loss_in_float32_is_that_in_float64(rng, integrations, n_paths):
    torch = pytest.importorskip("torch")
    L = np.linalg.matrix_power(np.tri(100), integrations) / 10**integrations
    space = FilteredGaussianSpace(100)
    single = torch.tensor(rng.normal(size=(30, n_paths, 100)) @ L.T).float().requires_grad_()
    double = single.detach().double().requires_grad_()
    losses = [space.squared_dist_from_paths(x, space.pack(0.0, L)) for x in (single, double)]
    sum(loss.sum() for loss in losses).backward()
    assert_allclose(losses[0].detach(), losses[1].detach(), atol=1e-3)
    assert (single.grad - double.grad).norm() < 5e-3 * double.grad.norm()


def test_stable_is_its_formula(rng):
    A = rng.normal(size=(2, 5, 3, 3))
    R = np.linalg.cholesky(np.eye(3) + A.swapaxes(-1, -2) @ A).swapaxes(-1, -2)
    assert_allclose(stable(A), A @ np.linalg.inv(R), atol=1e-13)
    assert stable(0.75) == pytest.approx(0.6) and stable(1e-200) / 1e-200 == pytest.approx(1)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("size", [1, 2, 5, 30])
@pytest.mark.parametrize("scale", [0, 1, 1e4, 1e9, 1e30])
def test_stable_survives_rounding(rng, scale, size, dtype):
    A = rng.normal(size=(20, size, size))
    A = scale * np.concatenate([A, A + A.swapaxes(1, 2), A[..., :1] * A[:, :1], [np.eye(size)]])
    if dtype == "float32":
        A = pytest.importorskip("torch").tensor(A).float()
    assert np.linalg.norm(np.asarray(stable(A), dtype=float), 2, axis=(1, 2)).max() < 1


def test_stable_can_fit_a_model_whose_companion_matrix_is_no_contraction():
    space = StationarySpace(60)
    target = np.asarray(space.to_point(ag.stationary.arma([1.2, -0.6], [], 1.0)))

    def loss(free):
        point = space.from_state_space(stable(free[:4].reshape(2, 2)), free[4:6], free[6:])
        return space.metric.squared_dist(point, target)

    start = np.array([0.5, 0.3, -0.3, 0.5, 1, 0.5, 1, 0])
    assert optimize.minimize(autograd.value_and_grad(loss), start, jac=True).fun < 1e-8


def test_a_nugget_is_a_batch_of_variances_on_the_diagonal(rng):
    paths, nuggets = rng.normal(size=(4, 3, 2)), np.array([0.1, 0.5, 2.0])
    cov = np.cov(paths.reshape(4, 6).T)
    expected = SPACE.from_covariance(cov + nuggets[:, None, None] * np.eye(6), paths.mean(axis=0))
    assert_allclose(SPACE.from_paths(paths, nugget=nuggets), expected, atol=1e-12)
    with pytest.warns(ag.SingularCovarianceWarning, match="1 of 2 cases"):
        assert_allclose(SPACE.from_paths(paths, nugget=[0, 0.5])[1], expected[1], atol=1e-12)


def test_the_gradient_of_a_nugget():
    def total(nugget):
        return SPACE.from_covariance(np.eye(6), nugget=nugget).sum()  # It is 6 sqrt(1 + nugget).

    assert_allclose([autograd.grad(total)(nugget) for nugget in (0.0, 3.0)], [3, 1.5])


POINT, PATHS = np.zeros(SPACE.shape), np.random.default_rng(0).normal(size=(9, 3, 2))
loss = SPACE.squared_dist_from_paths


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: loss(PATHS[:6], POINT), "^paths has 6 paths, too few.*at least 7"),
        (lambda: loss(PATHS, target_paths=PATHS[:6]), "target_paths has 6 paths"),
        (lambda: loss(PATHS), "exactly one of target"),
        (lambda: loss(PATHS, POINT, target_paths=PATHS), "exactly one of target"),
        (lambda: loss(PATHS, PATHS), "target has shape.*target_paths="),
        (lambda: SPACE.from_paths(PATHS, nugget=np.True_), "nugget must be a real number"),
        (lambda: SPACE.from_covariance(np.eye(6), nugget=None), "nugget must be a real number"),
        (lambda: SPACE.from_covariance(np.eye(6), nugget=np.nan), "finite number, got nan"),
        (lambda: SPACE.from_paths(PATHS, nugget=[1, -1]), "nugget must be.*at least 0"),
        (lambda: SPACE.from_paths([PATHS] * 2, nugget=[1, 2, 3]), r"nugget \(3,\)"),
        (
            lambda: autograd.grad(lambda s: SPACE.from_paths(PATHS, shrinkage=s).sum())(0.5),
            "shrinkage.*cannot be trained",
        ),
        (lambda: loss(PATHS, target_paths=POINT), "target_paths has shape"),
        (lambda: loss(PATHS, ag.models.ar(0.5, 1.0, 3)), "space.to_point"),
        (lambda: loss([PATHS] * 2, [POINT] * 3), "do not broadcast"),
        (lambda: stable(np.ones((2, 3))), r"matrix has shape \(2, 3\)"),
        (lambda: stable([0.5, 2.0]), r"\(..., 1, 1\)"),
        (lambda: SPACE.from_paths(PATHS, nugget=True), "nugget must be a real number"),
        (lambda: stable(np.nan), "matrix has a NaN"),
        (lambda: SPACE.from_covariance(np.eye(6), nugget=-0.1), "nugget must be.*at least 0"),
        (lambda: SPACE.from_covariance([np.eye(6)] * 2, nugget=[1, 2, 3]), r"nugget \(3,\)"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_centered_loss_takes_paths_whose_mean_is_exactly_zero(rng):
    space = FilteredGaussianSpace(2, centered=True)
    half = rng.integers(-9, 9, size=(5, 2)).astype(float)
    paths, target = np.vstack([half, -half]), space.pack(0.0, np.eye(2))
    losses = [space.squared_dist_from_paths(paths + shift, target) for shift in (0, 1)]
    assert_allclose(*losses)


def test_a_large_mean_adds_no_noise_to_too_few_paths(rng):
    space = FilteredGaussianSpace(6)
    with pytest.warns(ag.SingularCovarianceWarning):
        _, factor = space.unpack(space.from_paths(1e9 + rng.normal(size=(4, 6))))
    assert np.count_nonzero(np.asarray(factor).any(axis=0)) == 3
