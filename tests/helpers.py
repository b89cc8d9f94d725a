"""Inputs and independent references that the tests share."""

import itertools
import json
import re
from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import block_diag, solve_discrete_lyapunov, solve_sylvester

import adaptedgeom as ag
from tests.simulated import factors

ROOT = Path(__file__).parent.parent
CASES = json.loads((ROOT / "tests/data/barycenters.json").read_text())
SOLVERS = ["auto", "alternating", "pymanopt", "sdp"]
seeds = st.integers(0, 2**32 - 1)


def python_blocks(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


def case_inputs(case):
    if isinstance(case, str):
        [case] = [c for c in CASES if c["name"] == case]
    xs = [ag.FilteredGaussian(f, state_dim=case["state_dim"]) for f in case["factors"]]
    return xs, case["weights"]


def three_directions():
    return case_inputs("paper: three directions")[0]


def ten_ar1(n_times=30):
    """The inputs of the paper's numerical illustrations."""
    pairs = zip([0.92, 0.85, 0.75, 0.6, 0.5], [1.0, 1.3, 0.8, 1.5, 1.1])
    return [ag.models.ar(sign * a, sigma, n_times) for a, sigma in pairs for sign in (1, -1)]


def workload(kind, k, n_times, d, seed=0):
    return [ag.FilteredGaussian(f, state_dim=d) for f in factors(kind, k, n_times, d, seed)]


def random_process(rng, n_times=3, d=2, r=None, singular=False, centered=False):
    r = r or d
    mask = np.kron(np.tri(n_times), np.ones((d, r)))
    factor = rng.normal(size=mask.shape) * mask
    if singular:
        factor *= rng.random(n_times * r) < 0.6
    x = ag.FilteredGaussian(factor, None if centered else rng.normal(size=(n_times, d)), d)
    return rotated(x, rng)


def random_system(rng, n_times=40, d=2, n=3, r=None, varying=False, radius=0.9):
    lead = (n_times,) if varying else ()
    transition = rng.normal(size=(*lead, n, n))
    transition *= radius / np.linalg.norm(transition, 2, axis=(-2, -1), keepdims=True)
    return ag.FilteredGaussian.from_state_space(
        transition,
        rng.normal(size=(*lead, n, r or d)),
        rng.normal(size=(*lead, d, n)),
        n_times,
        mean=rng.normal(size=(n_times, d)),
        own_filtration=False,
    )


def any_process(rng):
    """Small, in either storage; ordinary, an ensemble or singular."""
    n_times, d, r = rng.integers(1, 8), rng.integers(1, 4), rng.integers(1, 5)
    if rng.random() < 0.4:
        return random_process(rng, n_times, d, r, singular=rng.random() < 0.5)
    x, y = (random_system(rng, n_times, d, 3, r, rng.random() < 0.5) for _ in range(2))
    return ag.geodesic(x, y)(0.3) if rng.random() < 0.5 else x


def random_stationary(rng, d=2, n=3, r=None, continuous=False, radius=0.9):
    transition = rng.normal(size=(n, n))
    transition *= radius / np.abs(np.linalg.eigvals(transition)).max()
    matrices = (
        transition - continuous * np.eye(n),
        rng.normal(size=(n, r or d)),
        rng.normal(size=(d, n)),
    )
    return ag.StationaryGaussian(*matrices, rng.normal(size=d), continuous)


#: A random process of each kind and storage, of which several are comparable.
KINDS = {
    "dense": lambda rng: random_process(rng, r=rng.integers(1, 4)),
    "state space": lambda rng: random_system(rng, 9),
    "long": lambda rng: random_system(rng, 300, radius=0.6),
    "discrete": lambda rng: random_stationary(rng, r=rng.integers(2, 4), radius=0.7),
    "continuous": lambda rng: random_stationary(rng, continuous=True, radius=0.5),
}


def scipy_cross_product(x, y):
    """Of two stationary impulse responses, from SciPy's Lyapunov and Sylvester solvers."""
    (f, g, h), (a, b, c) = x.state_space, y.state_space
    if x.continuous:
        return g.T @ solve_sylvester(f.T, a, -h.T @ c) @ b
    outputs = np.hstack([h, c])
    gramian = solve_discrete_lyapunov(block_diag(f, a).T, outputs.T @ outputs)
    return g.T @ gramian[: len(f), len(f) :] @ b


def scipy_distance(x, y):
    """Squared."""
    energy = sum(np.trace(scipy_cross_product(z, z)) for z in (x, y))
    overlap = np.linalg.norm(scipy_cross_product(x, y), "nuc")
    return np.sum((x.mean - y.mean) ** 2) + energy - 2 * overlap


def random_ar1(rng, count, center=0.5, n_times=4):
    """Independent draws from one population of dense AR(1) models with means."""
    lags = np.abs(np.subtract.outer(range(n_times), range(n_times)))
    return [
        ag.FilteredGaussian(np.tril(sigma * (center + a) ** lags), 0.1 * rng.normal(size=n_times))
        for a, sigma in zip(rng.uniform(-0.15, 0.15, count), rng.uniform(0.9, 1.1, count))
    ]


@st.composite
def families(draw, min_size=1, max_size=5, ensembles=False):
    """Small lists of comparable processes, some of them singular."""
    rng = np.random.default_rng(draw(seeds))
    n_times, d, singular = draw(st.integers(1, 4)), draw(st.integers(1, 3)), draw(st.booleans())
    return [
        random_process(rng, n_times, d, rng.integers(1, 5) if ensembles else d, singular)
        for _ in range(draw(st.integers(min_size, max_size)))
    ]


def rotated(x, rng):
    """Another representative of the same process."""
    blocks = np.linalg.qr(rng.normal(size=(x.n_times, x.noise_dim, x.noise_dim)))[0]
    blocks *= rng.choice([-1, 1], size=(x.n_times, 1, x.noise_dim))
    return ag.FilteredGaussian(x.factor @ block_diag(*blocks), x.mean, x.state_dim)


def dense(x):
    return ag.FilteredGaussian(x.factor, x.mean, x.state_dim)


def scaled(x, scale):
    return ag.FilteredGaussian(scale * x.factor, scale * x.mean, x.state_dim)


def columns(x):
    return np.hsplit(x.factor, x.n_times)


def size(x):
    """The expected squared norm of a path."""
    return np.sum(x.mean**2) + np.einsum("tii->", x.marginal_covariances())


def textbook_distance(x, y):
    """The squared distance by the nuclear norm formula."""
    overlap = sum(np.linalg.norm(a.T @ b, "nuc") for a, b in zip(columns(x), columns(y)))
    return np.sum((x.mean - y.mean) ** 2) + np.sum(x.factor**2) + np.sum(y.factor**2) - 2 * overlap


def frechet_value(process, xs, weights=None):
    return np.average([ag.distance(x, process) ** 2 for x in xs], weights=weights)


def optimum_by(best_gain, xs, weights):
    """The barycenter's value, given a solver of ``max tr(C P)``."""
    weights = np.asarray(weights) / np.sum(weights)
    mean = np.average([x.mean for x in xs], axis=0, weights=weights)
    value = weights @ [np.sum((x.mean - mean) ** 2) + np.sum(x.factor**2) for x in xs]
    for step in zip(*map(columns, xs)):
        stacked = np.hstack([w * column for w, column in zip(weights, step)])
        value -= best_gain(stacked.T @ stacked, [x.noise_dim for x in xs])
    return value


def conic_gain(gram, sizes):
    import cvxpy as cp

    p, stops = cp.Variable(gram.shape, PSD=True), np.cumsum(sizes)
    blocks = [p[b - n : b, b - n : b] == np.eye(n) for b, n in zip(stops, sizes)]
    problem = cp.Problem(cp.Maximize(cp.trace(gram @ p)), blocks)
    return problem.solve(solver=cp.SCS, eps=1e-9, max_iters=10**6)


def enumerated_gain(gram, sizes):
    signs = np.array(list(itertools.product([1.0], *[[1.0, -1.0]] * (len(sizes) - 1))))
    return ((signs @ gram) * signs).sum(axis=1).max()


def assert_has_law(paths, x, sigmas=5):
    """Monte Carlo check of the mean and the covariance."""
    flat, covariance = paths.reshape(len(paths), -1), x.covariance()
    deviations = np.sqrt(np.diag(covariance)) + 1e-6
    allowed = sigmas / np.sqrt(len(paths))
    assert np.all(np.abs(flat.mean(axis=0) - x.mean.ravel()) <= allowed * deviations)
    error = np.abs(np.cov(flat.T) - covariance)
    assert np.all(error <= np.sqrt(2) * allowed * np.outer(deviations, deviations))
