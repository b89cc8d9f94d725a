import autograd.numpy as anp
import numpy as np
import pytest
from scipy.stats import norm

import adaptedgeom as ag
from tests.helpers import dense, random_process, random_system, scaled

MEASURES = ["mean", "variance", "value_at_risk"]


def loss_of(payoff, measure):
    """The measure with the sign that makes larger worse."""

    def loss(mean, factor):
        level, variance = anp.sum(payoff * mean), anp.sum((payoff.ravel() @ factor) ** 2)
        if measure == "value_at_risk":
            return norm.ppf(0.95) * anp.sqrt(variance) - level
        return -level if measure == "mean" else variance

    return loss


def cases():
    rng = np.random.default_rng(0)
    late = np.array([[0.0], [0], [1], [2]])
    yield random_process(rng, 3, 2), rng.normal(size=(3, 2))
    yield random_process(rng, 4, 1, r=2), late
    yield ag.FilteredGaussian(np.diag([0, 1, 0.1, 0.1])), np.ones((4, 1))  # no first noise
    yield ag.FilteredGaussian(np.zeros((4, 4))), late[::-1]


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("radius", [0.1, 8])
@pytest.mark.parametrize(("x", "payoff"), list(cases()))
def test_no_model_in_the_ball_is_worse(rng, x, payoff, radius, measure):
    worst, loss = ag.stats.worst_case(x, payoff, radius, measure), loss_of(payoff, measure)
    value = loss(worst.process.mean, worst.process.factor)
    assert not worst.local
    assert abs(worst.value) == pytest.approx(abs(value))
    assert abs(worst.nominal) == pytest.approx(abs(loss(x.mean, x.factor)))
    assert ag.distance(x, worst.process) == pytest.approx(radius)
    for _ in range(60):  # on the sphere, some of them near the claimed optimum, with more noise
        far = scaled(random_process(rng, x.n_times, x.state_dim, r=3), 10 * radius)
        path = ag.geodesic(x, ag.geodesic(worst.process, far)(10 ** rng.uniform(-4, 0)))
        other = path(min(1, radius / path.length))
        assert loss(other.mean, other.factor) <= value + 1e-9
    if x.factor.any():
        local = ag.stats.local_worst_case(x, loss, radius, rng=0)
        assert local.local
        assert local.value == pytest.approx(value, rel=1e-7)
        assert ag.distance(x, local.process) <= radius * (1 + 1e-12)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("scale", [1e-7, 1e7])
def test_storage_and_units_do_not_matter(rng, measure, scale):
    x, payoff = random_system(rng), rng.normal(size=(40, 2))
    worst = ag.stats.worst_case(x, payoff, 0.5, measure)
    assert worst.process.state_space is not None
    other = ag.stats.worst_case(scaled(dense(x), scale), payoff / scale, 0.5 * scale, measure)
    assert other.value == pytest.approx(worst.value, rel=1e-9)


def test_the_value_at_risk_is_a_quantile_of_the_loss(rng):
    worst = ag.stats.worst_case(ag.models.ar(0.8, 1, 5), 1.0, 0.7, level=0.9)
    losses = -worst.process.sample(100_000, rng).sum(axis=(1, 2))
    assert np.mean(losses > worst.value) == pytest.approx(0.1, abs=0.005)


def test_a_zero_radius_changes_nothing(rng):
    x = random_process(rng)
    local = ag.stats.local_worst_case(x, loss_of(np.ones((3, 2)), "variance"), 0)
    for worst in ag.stats.worst_case(x, 1, 0), local:
        assert worst.value == worst.nominal


def test_a_local_maximum_inside_the_ball():
    x = ag.FilteredGaussian(np.eye(2))
    worst = ag.stats.local_worst_case(
        x,
        lambda mean, factor: -anp.sum((mean - 0.1) ** 2) - (anp.sum(factor**2) - 2) ** 2,
        1,
        rng=0,
    )
    assert worst.value == pytest.approx(0, abs=1e-10)


X = ag.models.ar(0.5, 1, 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ag.stats.worst_case(X, np.ones(4), 1), "payoff has shape"),
        (lambda: ag.stats.worst_case(X, 0, 1), "payoff is zero"),
        (lambda: ag.stats.worst_case(X, 1, -1), "radius must be"),
        (lambda: ag.stats.worst_case(X, 1, 1, "var"), "unknown measure"),
        (lambda: ag.stats.worst_case(X, 1, 1, level=0.05), "level must be"),
        (lambda: ag.stats.local_worst_case(X, 1, 1), "loss must be a function"),
        (lambda: ag.stats.local_worst_case(X, lambda mean, factor: mean, 1), "one finite number"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_local_search_says_whether_it_converged():
    x = ag.models.ar(0.5, 1.0, 4)

    def loss(mean, factor):
        return anp.sum(anp.exp(mean.ravel() + anp.sum(factor**2, axis=1) / 2))

    assert ag.stats.local_worst_case(x, loss, 1.0, rng=0).status is ag.Status.CONVERGED
    with pytest.warns(ag.ConvergenceWarning, match="max_iter=1"):
        assert ag.stats.local_worst_case(x, loss, 1.0, max_iter=1).status is ag.Status.MAX_ITER
    assert ag.stats.worst_case(x, 1.0, 1.0).status is ag.Status.CERTIFIED


@pytest.mark.parametrize("payoff", [1e-120, 1e120])
def test_the_worst_mean_does_not_depend_on_the_size_of_the_payoff(payoff):
    worst = ag.stats.worst_case(X, payoff, 3**0.5, "mean")
    assert np.allclose(worst.process.mean, -1)


def test_a_stationary_process_has_no_worst_case():
    x = ag.stationary.ar(0.5, 1.0)
    with pytest.raises(TypeError, match="needs a finite horizon"):
        ag.stats.worst_case(x, 1.0, 1.0)
    with pytest.raises(TypeError, match="needs a finite horizon"):
        ag.stats.local_worst_case(x, loss_of(np.ones(1), "mean"), 1.0)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_a_single_start_follows_the_gradient_to_the_higher_of_two_peaks(unit):
    def loss(mean, factor):
        return unit * (mean[0, 0] ** 2 + 0.1 * mean[0, 0])

    for seed in range(6):
        worst = ag.stats.local_worst_case(ag.FilteredGaussian([[1.0]]), loss, 1, n_init=1, rng=seed)
        assert worst.value / unit == pytest.approx(1.1)


def test_the_starts_of_a_local_search_must_fit_in_memory():
    with pytest.raises(
        ag.DenseSizeError, match=rf"shape \({10**13}, {X.mean.size + X.factor.size}"
    ):
        ag.stats.local_worst_case(X, loss_of(np.ones((3, 1)), "mean"), 1, n_init=10**13)


def test_a_model_that_is_already_the_worst_comes_back_as_it_is():
    worst = ag.stats.local_worst_case(X, lambda mean, factor: -anp.sum(mean**4), 1, rng=0)
    assert not worst.process.mean.any()


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_local_search_converges_in_any_units_of_the_loss(unit):
    def loss(mean, factor):
        return unit * anp.sum((mean + 1) ** 2 * np.array([[1], [2], [3]]))

    worst, plain = (
        ag.stats.local_worst_case(X, each, 1, n_init=1, rng=0)
        for each in (loss, lambda *model: loss(*model) / unit)
    )
    assert np.allclose(worst.process.mean, plain.process.mean, atol=1e-6)


def test_a_loss_without_a_gradient_is_refused():
    def loss(mean, factor):
        return anp.sqrt(anp.sum(0 * mean))

    with np.errstate(all="ignore"), pytest.raises(ValueError, match="NaN or infinite gradient"):
        ag.stats.local_worst_case(X, loss, 1, rng=0)
