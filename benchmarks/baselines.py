"""What a user would write without this library. Factors are ``(K, Td, Td)``; weights are equal.

The two algorithms are those of Gunasingam, Mattesini, Wiesel and Wong, *Adapted Wasserstein
Barycenters of Gaussian Processes*.
"""

import warnings
from collections.abc import Callable

import cvxpy as cp
import numpy as np
import ot
from pyriemann.geometry.mean import mean_wasserstein
from scipy.linalg import solve_sylvester

#: The plain iterations stop at a step of this size, which matches our default tolerance.
STEP = 1e-9
#: They stop after this many sweeps in any case.
MOST_SWEEPS = 5000


def algorithm_1(factors: np.ndarray, d: int) -> float:
    """The value at which alternating Procrustes alignment stops."""
    center = factors.mean(axis=0)
    for _ in range(MOST_SWEEPS):
        previous, center = center, np.zeros_like(center)
        for factor in factors:
            for t in range(0, len(factor), d):
                left, _, right = np.linalg.svd(factor[:, t : t + d].T @ previous[:, t : t + d])
                center[:, t : t + d] += factor[:, t : t + d] @ (left @ right) / len(factors)
        if np.linalg.norm(center - previous) < STEP:
            break
    return _energy(factors) - np.sum(center**2)


def algorithm_2(factors: np.ndarray, d: int) -> float:
    """The value at which alternating minimisation at full rank stops."""
    value = _energy(factors)
    for t in range(0, factors.shape[1], d):
        columns = factors[:, :, t : t + d]
        center = np.hstack(columns) / len(factors)
        for _ in range(MOST_SWEEPS):
            previous, center = center, np.zeros_like(center)
            for column in columns:
                left, _, right = np.linalg.svd(column.T @ previous, full_matrices=False)
                center += column @ (left @ right) / len(factors)
            if np.linalg.norm(center - previous) < STEP:
                break
        value -= np.sum(center**2)
    return value


def entropic_loop(factors: np.ndarray, d: int, epsilon: float, tol: float) -> float:
    """The value at which ``Y <- N Y``, at full rank, proves a gap of ``tol`` times the energy.

    The sum over the inputs is batched, and the costly part of the gap waits for the cheap part.
    """
    value = 0.0
    for t in range(0, factors.shape[1], d):
        columns = factors[:, t:, t : t + d]
        center, energy = np.hstack(columns) / len(factors), _energy(columns)
        for sweep in range(100 * MOST_SWEEPS):
            cross = columns.transpose(0, 2, 1) @ center
            squares, vectors = np.linalg.eigh(cross @ cross.transpose(0, 2, 1))
            gains = 4 / (epsilon + np.sqrt(epsilon**2 + 16 * np.maximum(squares, 0)))
            root = np.hstack(columns @ (vectors * np.sqrt(gains / len(factors))[:, None]))
            image = root @ (root.T @ center)
            gap = np.sum(center * (center - image))
            if sweep % 5 == 0 and abs(gap) <= tol * energy:
                excess = max(np.linalg.eigvalsh(root.T @ root)[-1] - 1, 0)
                if gap + excess * energy <= tol * energy:
                    break
            center = image
        shared = 2 * gains * squares + epsilon / 2 * np.log(epsilon * gains / 2)
        value += energy + np.sum(center**2) - shared.sum() / len(factors)
    return value


def compiled_sdp(count: int, d: int) -> Callable[[np.ndarray], float]:
    """A function from factors to the value, by CVXPY and SCS. Compiling happens here, once."""
    order = count * d
    correlation, gram = cp.Variable((order, order), PSD=True), cp.Parameter((order, order))
    problem = cp.Problem(
        cp.Maximize(cp.sum(cp.multiply(gram, correlation))),
        [correlation[i : i + d, i : i + d] == np.eye(d) for i in range(0, order, d)],
    )
    gram.value = np.eye(order)
    problem.solve(solver=cp.SCS, eps=1e-8)

    def solve(factors: np.ndarray) -> float:
        value = _energy(factors)
        for t in range(0, factors.shape[1], d):
            stacked = np.hstack(factors[:, :, t : t + d]) / count
            gram.value = stacked.T @ stacked
            with warnings.catch_warnings():  # the benchmark checks the value itself
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                value -= problem.solve(solver=cp.SCS, eps=1e-8)
        return value

    return solve


def pot_barycenter(covariances: np.ndarray, n_iter: int) -> np.ndarray:
    """The Bures-Wasserstein barycenter after a given number of POT's iterations."""
    means = np.zeros(covariances.shape[:2])
    return ot.gaussian.bures_wasserstein_barycenter(means, covariances, num_iter=n_iter, eps=0)[1]


def pyriemann_barycenter(covariances: np.ndarray, n_iter: int) -> np.ndarray:
    """The same from pyRiemann."""
    return mean_wasserstein(covariances, tol=0, maxiter=n_iter)


def distance_loop(factors: np.ndarray, d: int) -> np.ndarray:
    """All distances, by a loop over pairs and times."""
    squares = np.zeros((len(factors), len(factors)))
    energies = np.sum(factors**2, axis=(1, 2))
    for i, a in enumerate(factors):
        for j, b in enumerate(factors[:i]):
            overlap = 0.0
            for t in range(0, len(a), d):
                cross = a[:, t : t + d].T @ b[:, t : t + d]
                overlap += np.linalg.svd(cross, compute_uv=False).sum()
            squares[i, j] = squares[j, i] = energies[i] + energies[j] - 2 * overlap
    return np.sqrt(squares)


def sylvester_loop(models: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """All distances of stationary VAR(2) models, by one Sylvester equation for each pair.

    Each model is Cayley-transformed once. That is faster than the discrete Lyapunov solver.
    """
    systems = []
    for coefs, chol in models:
        d = len(chol)
        transition = np.vstack([np.hstack(coefs), np.eye(d, 2 * d)])
        inverse = np.linalg.inv(transition + np.eye(2 * d))
        systems.append((np.eye(2 * d) - 2 * inverse, np.eye(2 * d, d) @ chol, 2**0.5 * inverse[:d]))
    return _from_sylvester(systems)


def _from_sylvester(systems: list[tuple[np.ndarray, ...]]) -> np.ndarray:
    overlaps = np.zeros((len(systems), len(systems)))
    for i, (f, g, h) in enumerate(systems):
        for j, (a, b, c) in enumerate(systems[: i + 1]):
            cross = g.T @ solve_sylvester(f.T, a, -h.T @ c) @ b
            overlaps[i, j] = overlaps[j, i] = np.linalg.svd(cross, compute_uv=False).sum()
    energies = np.diag(overlaps)
    return np.sqrt(np.maximum(energies[:, None] + energies - 2 * overlaps, 0))


def bare_products(factors: np.ndarray, d: int) -> None:
    """Only the cross products that the distances need, one matrix product for each time."""
    for t in range(0, factors.shape[1], d):
        stacked = factors[:, t:, t : t + d].transpose(0, 2, 1).reshape(len(factors) * d, -1)
        stacked @ stacked.T


def _energy(factors: np.ndarray) -> float:
    return np.sum(factors**2) / len(factors)


def shape_distance(
    x: np.ndarray, y: np.ndarray, d: int, n_starts: int, rng: np.random.Generator
) -> float:
    """Of centered factors: the best of some random starts, alternating two Procrustes problems."""
    n_times, least = len(x) // d, np.inf
    for _ in range(n_starts):
        matrix, last = np.linalg.qr(rng.normal(size=(d, d)))[0], np.inf
        matrix *= rng.choice([-1, 1], d)
        for _ in range(1000):
            turned, aligned = np.kron(np.eye(n_times), matrix) @ y, np.empty_like(y)
            for t in range(n_times):
                column = slice(t * d, (t + 1) * d)
                left, _, right = np.linalg.svd(turned[:, column].T @ x[:, column])
                aligned[:, column] = y[:, column] @ left @ right
            blocks = (a.reshape(n_times, d, -1) for a in (x, aligned))
            left, values, right = np.linalg.svd(sum(a @ b.T for a, b in zip(*blocks)))
            matrix, cost = left @ right, np.sum(x**2) + np.sum(y**2) - 2 * values.sum()
            if last - cost <= 1e-9 * cost:
                break
            last = cost
        least = min(least, cost)
    return float(np.sqrt(max(least, 0)))


def overlap_loop(xs: list) -> np.ndarray:
    """The distances of stationary processes, from one Sylvester equation for each pair."""
    systems = []
    for x in xs:
        transition, loading, observation = x.state_space
        inverse = np.linalg.inv(transition + np.eye(len(transition)))
        systems.append(
            (np.eye(len(inverse)) - 2 * inverse, loading, 2**0.5 * observation @ inverse)
        )
    means = np.array([x.mean for x in xs])
    return np.hypot(_from_sylvester(systems), np.linalg.norm(means[:, None] - means, axis=-1))
