"""The variance that a generator learns from small batches, as a multiple of the true one."""

import itertools
from collections.abc import Callable

import numpy as np

import adaptedgeom as ag
from benchmarks.report import Report

#: Each row has its number of variables, its horizons, and Student's degrees of freedom, if any.
ROWS = [
    (1, (3, 12), None),
    (2, (2, 8), None),
    (3, (2, 6), None),
    (5, (2, 4), None),
    (1, (3, 12), 5),
    (2, (2, 8), 5),
    (1, (3, 12), 3),
]
#: The models are VAR(1), with this coefficient on the diagonal and this correlation of the noises.
MODELS = [(0.0, 0.0), (0.5, 0.0), (0.9, 0.0), (0.9, 0.8)]
#: A batch has these multiples of ``T d + 4`` paths.
MULTIPLES = (1, 2, 4)
#: So many simulated values leave a standard error of about 0.005 for Gaussian noise.
N_VALUES = 500_000


def best_variance(report: Report, seed: int) -> None:
    """The least and the largest best variance over the models, for each size of batch"""
    rng = np.random.default_rng(seed)
    for (state_dim, horizons, degrees), multiple in itertools.product(ROWS, MULTIPLES):
        designs = itertools.product(horizons, MODELS)
        found = np.array([_simulate(state_dim, *each, degrees, multiple, rng) for each in designs])
        ranges = [
            f"{name} {column.min():.2f} to {column.max():.2f}"
            for name, column in zip(("plain", "point", "batch"), found.T)
        ]
        noise = f"t({degrees})" if degrees else "Gaussian"
        report.row(f"d={state_dim}, {noise}, {multiple}(Td+4)", ", ".join(ranges))
        if state_dim <= 2 and degrees is None and multiple == 1:
            for name, column in zip(("point", "batch"), found.T[1:]):
                error = 100 * abs(column - 1).max()
                report.figure(f"minibatch.{state_dim}.{name}", error, "%", most=5)


def _simulate(
    state_dim: int,
    n_times: int,
    model: tuple[float, float],
    degrees: int | None,
    multiple: int,
    rng: np.random.Generator,
) -> list[float]:
    """The best variance of the plain loss, and of the corrected one for a point and for a batch."""
    (coefficient, correlation), identity = model, np.eye(state_dim)
    x = ag.models.var([coefficient * identity], (1 - correlation) * identity + correlation, n_times)
    space, size = ag.geometry.FilteredGaussianSpace(n_times, state_dim), n_times * state_dim
    n_paths = multiple * (size + 4)
    shape = (2, N_VALUES // (n_paths * size), n_paths, size)
    if degrees is None:
        noise = rng.normal(size=shape)
    else:
        noise = rng.standard_t(degrees, shape) * np.sqrt((degrees - 2) / degrees)
    paths, others = (noise @ x.factor.T).reshape(*shape[:-1], n_times, state_dim)
    target = space.to_point(x)
    losses = [
        lambda scale: space.metric.squared_dist(space.from_paths(scale * paths), target),
        lambda scale: space.squared_dist_from_paths(scale * paths, target),
        lambda scale: space.squared_dist_from_paths(scale * paths, target_paths=others),
    ]
    return [_best_scale(loss) ** 2 for loss in losses]


def _best_scale(loss: Callable[[float], np.ndarray]) -> float:
    """The mean loss is a parabola in the scale of the paths, so three values give its minimum."""
    scales = [1.0, 2.0, 3.0]
    square, linear, _ = np.polyfit(scales, [loss(scale).mean() for scale in scales], 2)
    return -linear / (2 * square)
