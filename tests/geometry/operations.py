"""Every public differentiable operation, as a function of two arrays, with inputs for it.

These are the rows of the tables in ``test_torch_modes.py`` and ``test_autograd_modes.py``.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import adaptedgeom as ag
from adaptedgeom.geometry import FilteredGaussianSpace, MartingaleSpace, StationarySpace

SPACE = FilteredGaussianSpace(3, 2)
SCALAR = FilteredGaussianSpace(6, centered=True)
MARTINGALES = MartingaleSpace(3, 2)
LAGS = StationarySpace(30, 2)
LAGUERRE = StationarySpace(30, 2, continuous=True)
METRIC, BUNDLE = SPACE.metric, SPACE.fiber_bundle


class Operation(NamedTuple):
    function: Callable
    #: It takes a generator, a batch size and whether to be singular, and returns the two arrays.
    inputs: Callable
    #: Whether the operation refuses the singular inputs.
    needs_regular: bool = False


def points(space):
    def inputs(rng, count, singular):
        a, b = space.total_space.from_uniform(rng.random((2, count, *space.shape)))
        if singular:  # The first pair is equal, with repeated singular values, and b[1] is zero.
            a[0] = b[0] = space.total_space.from_uniform(np.full(space.shape, 0.5))
            b[1] = 0
        return a, b

    return inputs


def point_and_vector(rng, count, singular):
    point, vector = points(SPACE)(rng, count, False)
    if singular:  # The first point does not use its second noise, and the second vector is zero.
        point[0, 7::2] = vector[1] = 0
    return point, vector


def systems(rng, count, singular):
    F, G = 0.2 * rng.uniform(-1, 1, (count, 2, 2)), rng.normal(size=(count, 2, 2))
    return (0 * F, np.ones_like(G)) if singular else (F, G)


def continuous_systems(rng, count, singular):
    F, G = systems(rng, count, singular)
    return F - 1.5 * np.eye(2), G


def roots(rng, count, singular):
    """Roots of covariances, and of nuggets. A singular root has a zero row, and no nugget."""
    root = 2 * np.eye(6) + rng.uniform(-0.5, 0.5, (count, 6, 6))
    nugget = rng.uniform(0.5, 1, count)
    if singular:
        root[0, 2] = nugget[0] = 0
    return root, nugget


def samples(rng, count, singular):
    """Two batches of paths. Singular ones start from a known value."""
    paths = rng.normal(size=(2, count, 20, 3, 2))
    if singular:
        paths[:, 0, :, 0, 0] = 0
    return tuple(paths)


def paths_and_point(rng, count, singular):
    return samples(rng, count, singular)[0], points(SPACE)(rng, count, False)[0]


def gram(root):
    """``root @ root.T``, without the product that autocast would round."""
    return (root[..., :, None, :] * root[..., None, :, :]).sum(axis=-1)


def on_pairs(function, space=SPACE):
    return Operation(function, points(space))


def on_vectors(function, needs_regular=False):
    """The function takes a point and two vectors, which are made from one array."""
    return Operation(lambda p, v: function(p, v, v * v / 3), point_and_vector, needs_regular)


OPERATIONS = {
    "squared_dist": on_pairs(METRIC.squared_dist),
    "squared_dist, one noise": on_pairs(SCALAR.metric.squared_dist, SCALAR),
    "squared_dist, stationary": on_pairs(LAGS.metric.squared_dist, LAGS),
    "dist": on_pairs(METRIC.dist),
    "dist_broadcast": on_pairs(lambda p, q: METRIC.dist_broadcast(p, q[:2])),
    "dist_pairwise": on_pairs(lambda p, q: METRIC.dist_pairwise(p[:3] + q[0])),
    "diameter": on_pairs(lambda p, q: METRIC.diameter(p[:3] + q[:3])),
    "log": on_pairs(lambda p, q: METRIC.log(q, p)),
    "log, one base point": on_pairs(lambda p, q: METRIC.log(q, p[0])),
    "log, martingales": on_pairs(lambda p, q: MARTINGALES.metric.log(q, p), MARTINGALES),
    "align": on_pairs(lambda p, q: BUNDLE.align(q, p)),
    "geodesic": on_pairs(lambda p, q: METRIC.geodesic(p, q)([0.2, 0.7])),
    "geodesic, by velocity": on_vectors(lambda p, u, v: METRIC.geodesic(p, None, u)(v[0, :2])),
    "cost": on_pairs(lambda p, q: ag.entropic.cost(p, q, 0.5, space=SPACE)),
    "divergence": on_pairs(lambda p, q: ag.entropic.divergence(p, q, 0.5, space=SPACE)),
    "projection": on_pairs(lambda p, q: MARTINGALES.projection(p * q)),
    "lift": on_pairs(lambda p, q: BUNDLE.lift(p * q)),
    "unpack": on_pairs(lambda p, q: SPACE.unpack(p * q)[1]),
    "unpack, stationary": on_pairs(lambda p, q: LAGS.unpack(p * q)[1], LAGS),
    "pack": on_pairs(lambda p, q: SPACE.pack(SPACE.unpack(p)[0], SPACE.unpack(q)[1])),
    "pack, stationary": on_pairs(lambda p, q: LAGS.pack(p[:, :2], LAGS.unpack(q)[1]), LAGS),
    "exp": on_vectors(lambda p, u, v: METRIC.exp(u, p)),
    "inner_product": on_vectors(lambda p, u, v: METRIC.inner_product(u, v, p)),
    "squared_norm": on_vectors(lambda p, u, v: METRIC.squared_norm(u, p)),
    "norm": on_vectors(lambda p, u, v: METRIC.norm(u, p)),
    "normalize": on_vectors(lambda p, u, v: METRIC.normalize(u, p)),
    "to_tangent": on_vectors(lambda p, u, v: SPACE.to_tangent(u, p)),
    "horizontal_projection": on_vectors(lambda p, u, v: BUNDLE.horizontal_projection(u, p)),
    "vertical_projection": on_vectors(lambda p, u, v: BUNDLE.vertical_projection(u, p)),
    "group_action": on_vectors(
        lambda p, u, v: SPACE.total_space.group_action(u[:, :12].reshape((-1, 3, 2, 2)), p)
    ),
    "integrability_tensor": on_vectors(lambda p, u, v: BUNDLE.integrability_tensor(u, v, p)),
    "integrability_tensor_derivative": on_vectors(
        lambda p, u, v: BUNDLE.integrability_tensor_derivative(u, v, u, v, u, p)[0]
    ),
    "curvature": on_vectors(lambda p, u, v: METRIC.curvature(u, v, v, p), True),
    "sectional_curvature": on_vectors(lambda p, u, v: METRIC.sectional_curvature(u, v, p), True),
    "curvature_derivative": on_vectors(
        lambda p, u, v: METRIC.curvature_derivative(u, v, u, v, p), True
    ),
    "from_state_space": Operation(lambda F, G: SPACE.from_state_space(F, G, np.tri(2)), systems),
    "from_state_space, stationary": Operation(lambda F, G: LAGS.from_state_space(F, G, G), systems),
    "from_state_space, continuous": Operation(
        lambda F, G: LAGUERRE.from_state_space(F, G, G), continuous_systems
    ),
    "stable": Operation(lambda F, G: ag.geometry.stable(5 * F * G), systems),
    "from_covariance": Operation(lambda a, s: SPACE.from_covariance(gram(a), nugget=s * s), roots),
    "from_paths": Operation(lambda x, y: SPACE.from_paths(x + y, shrinkage=0.1), samples),
    "from_paths, nugget": Operation(
        lambda x, y: SPACE.from_paths(x, nugget=y[:, 0, 0, 0] ** 2), samples
    ),
    "squared_dist_from_paths": Operation(SPACE.squared_dist_from_paths, paths_and_point),
    "squared_dist_from_paths, two batches": Operation(
        lambda x, y: SPACE.squared_dist_from_paths(x, target_paths=y), samples
    ),
}
