"""The own filtration of a stationary process keeps its law and has minimum phase, or says so."""

import contextlib
import math
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from scipy.linalg import block_diag
from scipy.special import ive
from sklearn.gaussian_process.kernels import Matern

import adaptedgeom as ag
from adaptedgeom import stationary
from adaptedgeom.storage import _spectral_checks, _spectral_factor
from adaptedgeom.systems import _riccati
from tests.helpers import random_stationary

TURN = 2 * np.pi


def cycle(nu, length_scale, frequency, variance):
    """The Matérn kernel times a cosine of this angular frequency."""
    f, g, h = stationary.matern(nu, length_scale, variance).state_space
    if frequency:
        f = np.kron(f, np.eye(2)) + np.kron(np.eye(len(f)), [[0, -frequency], [frequency, 0]])
        g, h = np.kron(g, np.eye(2)), np.kron(h, [[1, 0]])
    return ag.StationaryGaussian(f, g, h, continuous=True)


def sum_of(parts):
    return stationary.independent_sum(*(cycle(*part) for part in parts))


def kernel_of(parts, lags):
    return sum(
        variance * Matern(length, nu=nu)([[0.0]], lags[:, None])[0] * np.cos(frequency * lags)
        for nu, length, frequency, variance in parts
    )


def spectrum_of(parts, frequencies):
    total = 0
    for nu, length, center, variance in parts:
        rate = math.sqrt(2 * nu) / length
        height = variance * math.sqrt(math.pi) * math.gamma(nu + 0.5) / math.gamma(nu) / rate
        for side in center, -center:
            total = total + height / (1 + ((frequencies - side) / rate) ** 2) ** (nu + 0.5)
    return total


def gains(s, points):
    f, g, h = s.state_space
    return np.array([(h @ np.linalg.solve(z * np.eye(len(f)) - f, g)).item() for z in points])


def check_cycles(parts, own):
    lags = np.append(0, np.geomspace(0.01, 500, 12))
    kernel = kernel_of(parts, lags)
    assert_allclose(own.autocovariance(lags).ravel(), kernel, rtol=0, atol=1e-9 * kernel[0])
    fastest = max(center + 2 / length for _, length, center, _ in parts)
    peaks = [center + side / length for _, length, center, _ in parts for side in (0, 2)]
    frequencies = np.append(peaks, fastest * np.geomspace(1e-4, 5, 40))
    found = np.abs(gains(own, 1j * frequencies)) ** 2
    spectrum = spectrum_of(parts, frequencies)
    rounding = np.finfo(float).eps ** 2 * spectrum.max()  # of the largest gain, squared
    assert_allclose(found, spectrum, rtol=1e-6, atol=rounding)
    # Poisson's integral gives the largest gain that any factor can have at a point.
    angles = (np.arange(200_000) + 0.5) * np.pi / 400_000
    poisson = np.log(spectrum_of(parts, fastest * np.tan(angles))).mean() / 2
    assert np.log(np.abs(gains(own, [fastest]))) == pytest.approx(poisson, abs=1e-4)


def seasons(nu, n_cycles, length_scale):
    weights = 2 * ive(np.arange(n_cycles + 1), length_scale**-2.0)
    return [(nu, 100.0, TURN * j, weight) for j, weight in enumerate(weights)]


@pytest.mark.parametrize(
    "parts",
    [
        [(2.5, 100.0, 0, 1.0), (2.5, 100.0, TURN, 1.0)],
        [*seasons(2.5, 20, 0.3), (2.5, 300.0, 0, 10.0)],
        [*seasons(2.5, 10, 1.0), (3.5, 300.0, 0, 10.0), (0.5, 1.0, 0, 1e-8)],
        [*seasons(3.5, 8, 1.0), (3.5, 300.0, 0, 10.0)],
        [(3.5, 1e-2, 0, 1.0), (3.5, 1e3, 0, 1.0), (2.5, 1.0, 0, 1.0)],
    ],
)
def test_trends_and_cycles(parts):
    check_cycles(parts, sum_of(parts).in_own_filtration())


@pytest.mark.parametrize("seed", range(8))
def test_random_cycles_in_any_units(seed):
    rng = np.random.default_rng(seed)
    parts = [
        (rng.integers(4) + 0.5, 10 ** rng.uniform(0, 2), TURN * j, 10 ** rng.uniform(-3, 0))
        for j in range(rng.integers(2, 6))
    ]
    speed, size = 10 ** rng.uniform(-9, 9, 2)
    scaled = [(nu, length / speed, w * speed, v * size**2) for nu, length, w, v in parts]
    f, g, h = sum_of(scaled).in_own_filtration().state_space
    check_cycles(parts, ag.StationaryGaussian(f / speed, g / speed**0.5, h / size, continuous=True))


def seasonal_sum(period=4, root=0.9999, zero=0.9994, sigma=0.0064):
    pause = [0] * (period - 1)
    season = stationary.arma([*pause, root], [*pause, -zero], 1.0)
    return stationary.independent_sum(season, stationary.ar([1.84, -0.8464], sigma))


@pytest.mark.parametrize(
    ("period", "root", "zero", "sigma"),
    [(4, 0.9999, 0.9994, 0.0064), (12, 0.9999, 0.9998, 3e-5), (24, 0.9998, 0.995, 0.1)],
)
def test_nearly_cancelling_seasons(period, root, zero, sigma):
    def spectrum(frequencies):
        z = np.exp(1j * TURN * frequencies)
        season = (1 - zero * z**period) / (1 - root * z**period)
        return np.abs(season) ** 2 + np.abs(sigma / (1 - 0.92 * z) ** 2) ** 2

    own = seasonal_sum(period, root, zero, sigma).in_own_filtration()
    frequencies = np.add.outer(np.arange(period) / period, [0, 1e-6, 1e-5, 1e-3, 0.02]).ravel()
    assert_allclose(own.spectral_density(frequencies).ravel(), spectrum(frequencies), rtol=1e-8)
    kolmogorov = np.exp(np.log(spectrum(np.arange(2**21 + 1) / (2**21 + 1))).mean())
    assert own.impulse_response(0).item() ** 2 == pytest.approx(kolmogorov, rel=1e-9)


@pytest.mark.parametrize("distance", [1e-3, 9e-6, 1e-9])
@pytest.mark.parametrize("method", ["without_riccati", "without_reflection"])
def test_a_zero_just_outside_the_circle_is_reflected(request, method, distance):
    request.getfixturevalue(method)
    own = stationary.arma(0.5, -1 - distance, 1.0).in_own_filtration()
    assert own.impulse_response(0).item() - 1 == pytest.approx(distance, rel=1e-4)


@pytest.mark.parametrize(("multiplicity", "tolerance"), [(1, 1e-12), (2, 1e-6), (3, 1e-3)])
def test_zeros_on_the_circle(multiplicity, tolerance):
    differences = np.poly([1.0] * multiplicity)
    s, expected = (
        stationary.arma(0.5, np.convolve(differences, [1, ma])[1:], sigma)
        for ma, sigma in [(2.0, 1.0), (0.5, 2.0)]
    )
    assert ag.distance(s.in_own_filtration(), expected) < tolerance
    assert ag.distance(expected.in_own_filtration(), expected) < 1e-13


@pytest.fixture
def without_riccati(monkeypatch):
    monkeypatch.setattr(_spectral_factor, "_attempts", lambda *_: [])


@pytest.fixture
def without_reflection(monkeypatch):
    monkeypatch.setattr(_spectral_factor, "_by_reflection", lambda _: None)


@pytest.mark.usefixtures("without_riccati")
@pytest.mark.parametrize("multiplicity", [0, 1, 4, 6, 8])
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_reflection_leaves_repeated_zeros_on_the_circle(multiplicity, unit):
    outside = np.array([2, 1 + 1j, 1 - 1j, -1e5])
    given, expected = (np.poly([1] * multiplicity + [*z]) for z in (outside, 1 / outside))
    own = stationary.arma([], given[1:], unit).in_own_filtration()
    response = own.impulse_response(range(len(given))).ravel() / (4e5 * unit)
    assert response[0] == pytest.approx(1, rel=1e-11)
    assert_allclose(response, expected, atol=1e-9)


def test_a_butterworth_filter_has_minimum_phase():
    b, a = signal.butter(8, 0.05)
    own = stationary.arma(-a[1:], b[1:] / b[0], b[0]).in_own_filtration()
    assert own.impulse_response(0).item() / b[0] == pytest.approx(1, rel=1e-11)


@pytest.mark.usefixtures("without_riccati")
def test_a_long_filter_with_simple_zeros_on_the_circle_needs_no_iteration():
    taps = signal.firwin(201, 0.23)
    own = stationary.arma([], taps[1:] / taps[0], taps[0]).in_own_filtration()
    response = own.impulse_response(range(201)).ravel()
    gains, expected = (np.abs(np.fft.fft(each, 2**18 + 1)) for each in (response, taps))
    assert_allclose(gains, expected, atol=1e-11)
    assert response[0] == pytest.approx(np.exp(np.log(expected).mean()), rel=1e-3)


@pytest.mark.parametrize("zeros", [lambda *_: np.array([3.0]), lambda *_: np.array([])])
def test_a_reflection_that_fails_falls_back_on_the_riccati_equation(monkeypatch, zeros):
    monkeypatch.setattr(_spectral_factor, "zeros_to_reflect", zeros)
    own = stationary.arma(0.5, 2.0, 1.0).in_own_filtration()
    assert ag.distance(own, stationary.arma(0.5, 0.5, 2.0)) < 1e-12


@pytest.mark.parametrize("multiplicity", [1, 2, 3, 4, 6, 8, 12])
def test_a_repeated_zero_of_a_sum_is_accurate_or_reported(multiplicity):
    def innovation(ma_coefs):
        parts = stationary.arma(0.5, ma_coefs, 1.0), stationary.arma(-0.3, ma_coefs, 2.0)
        return stationary.independent_sum(*parts).in_own_filtration().impulse_response(0).item()

    reported = pytest.warns(ag.ConvergenceWarning, match="repeated zero on the unit circle")
    with reported if multiplicity > 2 else contextlib.nullcontext():
        found = innovation(np.poly([1] * multiplicity)[1:])
    assert found == pytest.approx(innovation([]), rel=multiplicity * 1e-14 ** (1 / multiplicity))


def test_a_state_that_no_noise_drives_is_left_out_of_the_check():
    idle = ag.StationaryGaussian([[0.2]], [[0.0]], [[1.0]])
    own = stationary.independent_sum(stationary.arma(0.5, 2.0, 1.0), idle).in_own_filtration()
    assert ag.distance(own, stationary.arma(0.5, 0.5, 2.0)) < 1e-12


def with_a_filtered_copy(s):
    """A second variable that the past of the first determines."""
    f, g, h = s.state_space
    transition = block_diag(f, 0.3 - s.continuous)
    transition[-1, :-1] = h
    return ag.StationaryGaussian(
        transition, np.vstack([g, 0 * g[:1]]), block_diag(h, 1), continuous=s.continuous
    )


@pytest.mark.parametrize("continuous", [False, True])
def test_a_singular_spectrum_has_the_innovations_of_its_first_variable(rng, continuous):
    s, units = random_stationary(rng, 1, 5, 2, continuous), np.diag([1e-6, 1e9])
    own = with_a_filtered_copy(s).transform(units).in_own_filtration()
    expected = with_a_filtered_copy(s.in_own_filtration())
    assert ag.distance(own.transform(np.linalg.inv(units)), expected) < 1e-9


def test_a_singular_spectrum_on_a_horizon_has_no_later_innovations_in_its_copy(rng):
    x = with_a_filtered_copy(random_stationary(rng, 1, 5, 2)).on_horizon(8)
    factor = x.in_own_filtration().factor
    assert not factor[:, 3::2].any()
    assert_allclose(factor @ factor.T, x.covariance(), atol=1e-9)


def test_mixed_variables_of_different_smoothness(rng):
    parts = [(0.5, 3.0, 0, 1.0), (2.5, 50.0, TURN, 1.0), (3.5, 20.0, 0, 1.0), (1.5, 9.0, 1, 1.0)]
    first, second = (sum_of(some) for some in (parts[:2], parts[2:]))
    columns = rng.normal(size=(2, 3, 1))
    mixed = stationary.independent_sum(*(s.transform(c) for s, c in zip((first, second), columns)))
    expected = stationary.independent_sum(
        *(s.in_own_filtration().transform(c) for s, c in zip((first, second), columns))
    )
    assert ag.distance(mixed.in_own_filtration(), expected) < 1e-8


def test_a_small_part_that_the_variables_separate(rng):
    for _ in range(20):
        columns, ma_coefs = rng.normal(size=(2, 2, 1)), 2 * rng.normal(size=(2, 3))
        parts = [stationary.arma([0.4, 0.2, -0.3], ma_coefs[0], 1.0)]
        parts.append(stationary.arma([-0.5, 0.1, 0.2], ma_coefs[1], 1e-4))
        mixed, expected = (
            stationary.independent_sum(*(s.transform(c) for s, c in zip(some, columns)))
            for some in (parts, [s.in_own_filtration() for s in parts])
        )
        assert ag.distance(mixed.in_own_filtration(), expected) < 1e-8


@pytest.mark.parametrize("continuous", [False, True])
def test_noise_that_never_shows(continuous):
    s = ag.StationaryGaussian(-0.5 * np.eye(2), [[1], [0]], [[0, 1]], continuous=continuous)
    assert not s.in_own_filtration().autocovariance([0, 1]).any()


@pytest.mark.parametrize("s", [seasonal_sum(), sum_of(seasons(2.5, 2, 1.0))])
def test_an_iteration_that_stops_early_is_refused(monkeypatch, s):
    monkeypatch.setattr(_riccati, "_MOST_STEPS", 1)
    with pytest.raises(ValueError, match="cannot be put in its own filtration.*independent noise"):
        s.in_own_filtration()


@pytest.mark.usefixtures("without_reflection")
def test_an_error_in_a_narrow_peak_alone_is_reported(monkeypatch):
    def with_peak(zero):  # at a frequency that no grid has, and with almost none of the variance
        def coefs(radius):
            return np.array([-2 * radius * np.cos(1.0), radius**2])

        return stationary.arma(-coefs(1 - 1e-6), coefs(1 - zero), 1.0)

    s, other = with_peak(-2e-6), with_peak(2.001e-6)
    f, _, h = s.state_space
    responses = np.vstack([h @ np.linalg.matrix_power(f, lag) for lag in range(3)])
    wanted = other.impulse_response(range(3))[:, 0] * (1 + 2e-6) ** 2
    loading = np.linalg.lstsq(responses, wanted, rcond=None)[0]
    monkeypatch.setattr(_spectral_factor, "_attempts", lambda *_: [loading])
    with pytest.warns(
        ag.ConvergenceWarning, match="misses the spectrum by a relative error of 0.001"
    ):
        s.in_own_filtration()


@pytest.mark.parametrize(
    "s",
    [
        stationary.arma(0.5, 2.0, 1.0),
        stationary.arma(0.5, -1.0001, 1.0),
        ag.StationaryGaussian(np.eye(2, k=-1), np.eye(2, 1), [[0, 1]]),
        ag.StationaryGaussian(np.diag([-1, -2]), [[1], [1]], [[2, -3]], continuous=True),
    ],
)
@pytest.mark.usefixtures("without_reflection")
def test_the_right_spectrum_with_the_wrong_phase_is_refused(monkeypatch, s):
    monkeypatch.setattr(_spectral_factor, "_attempts", lambda *_: [s.state_space.loading])
    with pytest.raises(ValueError, match="no factor of minimum phase"):
        s.in_own_filtration()


@pytest.mark.parametrize("speed", [2.0**-60, 2.0**60])
def test_the_spectrum_is_checked_at_each_root_and_beyond_all_in_any_unit_of_time(speed):
    poles, zeros = np.array([-1e-6 + 3.3j, -0.1]), np.array([7.7j])
    frequencies = _spectral_checks._test_points(speed * poles, speed * zeros, True).imag / speed
    assert np.count_nonzero(np.abs(frequencies - 3.3) < 2e-6) == 3
    assert np.abs(frequencies - 7.7).min() < 1e-14
    assert_allclose(frequencies[[0, 1, -1]], [0, 1e-3, 770])


@pytest.mark.parametrize("n_variables", [1, 2])
def test_a_constant_image_of_a_var_stays_constant(n_variables):
    model = ag.stationary.var([[[0.6, 0.3], [-0.2, 0.7]]], [[1, 0.5], [0.5, 1]])
    constant = model.transform(np.zeros((n_variables, 2)), 3.0)
    assert ag.distance(constant.in_own_filtration(), constant) == 0


@pytest.mark.parametrize(("other", "is_shared"), [(2.0, True), (2.01, False), (5.0, False)])
def test_a_zero_counts_only_if_all_variables_share_it(other, is_shared):
    shifts = np.kron(np.eye(2), np.eye(2, k=1))
    s = ag.StationaryGaussian(shifts, [[1], [-2], [1], [-other]], np.eye(4)[::2])
    assert _spectral_checks.has_unstable_zero(s._storage, np.array([2.0])) == is_shared
    assert (ag.distance(s.in_own_filtration(), s) > 1e-9) == is_shared


def test_a_probe_lies_between_its_root_and_the_boundary():
    roots = np.array([0.5j, -3.0, 1 + 1j])
    probes = _spectral_checks._probes(roots, continuous=False)
    assert_allclose(np.angle(probes), np.angle(roots))
    assert np.all((abs(probes) - 1) * (abs(roots) - abs(probes)) > 0)


def test_the_spectrum_is_checked_across_a_narrow_peak_on_the_circle():
    points = _spectral_checks._test_points(np.array([(1 - 1e-6) * np.exp(1j)]), np.array([]), False)
    assert np.count_nonzero(np.abs(np.angle(points) - 1) < 2e-6) == 3


def test_zeros_behind_a_clear_gain_on_the_circle_leave_the_innovations_exact():
    [probe] = _spectral_checks._probes(np.array([0.8]), continuous=False)
    taps = np.poly([0.64, 0.8, probe])
    s = ag.StationaryGaussian(np.eye(4, k=1), taps[:, None], np.eye(1, 4))
    assert _spectral_checks.innovation_error(s._storage, np.array([0.8])) < 1e-10


@pytest.mark.parametrize("speed", [1e-12, 1e12])
def test_the_error_of_a_spectrum_is_relative_in_any_unit_of_time(speed):
    s, louder = (stationary.ornstein_uhlenbeck(speed, c * speed**0.5)._storage for c in (1, 1.001))
    error = _spectral_checks.spectral_error(louder, s, np.array([]), np.array([0.5**0.5]))
    assert error == pytest.approx(1.001**2 - 1)


def test_a_part_whose_variance_underflows_is_left_out_of_the_check():
    parts = stationary.arma(0.5, 2.0, 1.0), stationary.ar(0.2, 1e-200)
    own = stationary.independent_sum(*parts).in_own_filtration()
    assert ag.distance(own, stationary.arma(0.5, 0.5, 2.0)) < 1e-12


def test_a_process_of_minimum_phase_needs_no_factorisation(monkeypatch):
    monkeypatch.delattr(_spectral_factor, "state_roots")
    s = stationary.arma(0.5, 0.5, 2.0)
    assert ag.distance(s.in_own_filtration(), s) < 1e-14


def test_an_accurate_attempt_is_the_last(rng):
    with mock.patch.object(
        _spectral_factor, "steady_state", wraps=_riccati.steady_state
    ) as attempt:
        random_stationary(rng, 1, 3, 2).in_own_filtration()
    assert attempt.call_count == 1


def test_a_reflection_that_hides_the_noise_is_given_up(monkeypatch):
    inverted = _spectral_factor._invert(stationary.arma(0.5, 2.0, 1.0)._storage)
    monkeypatch.setattr(_spectral_factor, "_invert", lambda _: None)
    assert _spectral_factor._by_reflection(inverted) is None


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("unit", [1e-100, 1e-9, 1e100])
def test_every_attempt_is_independent_of_the_units(rng, continuous, unit):
    s = random_stationary(rng, 1, 4, 2, continuous)
    f, g, h = s.state_space
    storage = ag.StationaryGaussian(f, unit * g, h, continuous=continuous)._storage
    expected = s.in_own_filtration().state_space.loading
    for loading in _spectral_factor._attempts(storage, _spectral_factor.state_roots(storage)):
        assert_allclose(loading / unit, expected, rtol=1e-7)
