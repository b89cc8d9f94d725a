"""Random autoregressions and recordings. The benchmarks have inputs of their own."""

import numpy as np
from scipy import signal
from scipy.linalg import block_diag, solve_triangular


def var_factor(coefs, root, n_times):
    """The factor of a VAR started at zero, by solving its stacked equations."""
    lagged = sum(np.kron(np.eye(n_times, k=-lag), a) for lag, a in enumerate(coefs, 1))
    shocks = block_diag(*n_times * [root])
    return solve_triangular(np.eye(len(shocks)) - lagged, shocks, lower=True)


def with_random_radius(coefs, rng):
    """A VAR(2)'s coefficients, rescaled so that its largest root is between 0.8 and 0.98."""
    d = coefs.shape[-1]
    roots = np.linalg.eigvals(np.vstack([np.hstack(coefs), np.eye(d, 2 * d)]))
    return coefs * (rng.uniform(0.8, 0.98) / np.abs(roots).max()) ** np.array([[[1]], [[2]]])


def var_models(kind, count, d, seed):
    """Coefficients and shocks' Cholesky factors of VAR(2)s that are "similar" or "diverse"."""
    rng = np.random.default_rng(seed)
    shared, models = rng.normal(size=(2, d, d)), []
    for _ in range(count):
        own = rng.normal(size=shared.shape)
        coefs = with_random_radius(shared + 0.3 * own if kind == "similar" else own, rng)
        scales, below = rng.uniform(0.5, 1.5, d), np.tril(rng.normal(size=(d, d)), -1)
        models.append((coefs, np.diag(scales) + 0.3 * below))
    return models


def var_parameters(count, d, seed):
    """The stacked coefficients and noise covariances of unrelated VAR(2)s."""
    rng = np.random.default_rng(seed)
    draws = rng.normal(size=(count, 2, d, d))
    roots = np.eye(d) + 0.3 * np.tril(rng.normal(size=(count, d, d)))
    return np.array([with_random_radius(each, rng) for each in draws]), roots @ roots.swapaxes(1, 2)


def factors(kind, count, n_times, d, seed):
    """Those of ``var_models``, or causal ones with independent entries for the kind "random"."""
    if kind != "random":
        return [var_factor(*model, n_times) for model in var_models(kind, count, d, seed)]
    is_causal = np.kron(np.tri(n_times), np.ones((d, d)))
    return np.random.default_rng(seed).normal(size=(count, *is_causal.shape)) * is_causal


def band_passed(count, d, seed):
    """EEG-like epochs ``(count, 500, d)`` in volts. In every second one, a source is stronger."""
    rng, is_stronger = np.random.default_rng(seed), np.arange(count) % 2
    sources = signal.lfilter([1], [1, -0.9], rng.normal(size=(count, d, 1000)))
    sources[:, 0] *= 1 + 0.3 * is_stronger[:, None]
    sensors = rng.normal(size=(d, d)) @ sources
    passed = signal.sosfiltfilt(signal.butter(4, (8, 30), "band", fs=250, output="sos"), sensors)
    return 1e-6 * passed[..., 250:750].swapaxes(1, 2), is_stronger
