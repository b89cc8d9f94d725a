"""Square-root passes over a linear system: forward for its innovations, backward for evidence.

The system is ``s_t = F_t s_{t-1} + G_t e_t`` and ``X_t = H_t s_t``, and each of its arrays has a
time axis of length ``T`` or 1. Nothing is inverted that may be singular, so exact observations of
singular models are no special case. numba compiles this file as it stands.
"""

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.linalg._triangular import DEPENDENT
from adaptedgeom.systems._elimination import (
    basis_of,
    compressed,
    differ,
    less_product,
    magnitude_bounds,
    product,
    product_transposed,
    put,
    row_norms,
    rows_where,
    side_by_side,
)

#: A state this uncertain overflows when it is squared and summed.
_HUGE = 1e150


def update(
    step: Array, noise: Array, output: Array, uncertainty: Array
) -> tuple[Array, Array, Array]:
    """The innovations' loading, the next uncertainty, and the innovations in terms of the noise."""
    moved = _without_rounding(
        product(step, uncertainty), magnitude_bounds(step, row_norms(uncertainty))
    )
    root = side_by_side(moved, noise)
    scales = row_norms(root)
    _check_size(scales)
    basis = basis_of(product(output, root), DEPENDENT * magnitude_bounds(output, scales))
    gain = product_transposed(root, basis)
    return gain, compressed(less_product(root, gain, basis), scales), basis


def forward(
    transition: Array,
    loading: Array,
    observation: Array,
    uncertainty: Array,
    next_change: Array,
    next_hiding: Array,
    result: Array,
) -> None:
    """Kalman's filter, which writes the innovations' loadings over those from a known state.

    It skips to the ``next_change`` of the system once the uncertainty stays the same, and to the
    ``next_hiding`` of noise once there is none.
    """
    t, covariance = 0, product_transposed(uncertainty, uncertainty)
    while t < len(result):
        step, noise = transition[t % len(transition)], loading[t % len(loading)]
        gain, uncertainty, _ = update(step, noise, observation[t % len(observation)], uncertainty)
        previous, covariance = covariance, product_transposed(uncertainty, uncertainty)
        stop = t + 1
        if next_change[stop] > stop and not differ(previous, covariance, row_norms(uncertainty)):
            stop = next_change[stop]
        for same in range(t, stop):
            put(result[same], gain)
        t = stop if uncertainty.size else next_hiding[stop]


def backward(
    transition: Array,
    loading: Array,
    observation: Array,
    values: Array,
    deviations: Array,
    first: int,
    steps: Array,
    noises: Array,
) -> None:
    """The system given ``values``, which have NaN for gaps, and errors of these ``deviations``.

    For the times from ``first`` on, ``steps`` receives its transitions, with minus its intercepts
    as a last column, and ``noises`` its loadings.

    All that later values say about a state is kept as *evidence*: rows ``[c, z]`` for which
    ``z - c s`` is zero if the row is exact, and otherwise a standard normal error of its own.
    """
    size = transition.shape[-1]
    evidence, errors = np.zeros((0, size + 1)), np.zeros((0, 1))
    for t in range(len(values) - 1, first - 1, -1):
        step, noise = transition[t % len(transition)], loading[t % len(loading)]
        output = observation[t % len(observation)]
        evidence, errors = _with_values(evidence, errors, output, values[t], deviations[t])
        earlier, basis = _one_step_back(evidence, errors, step, noise)
        # Each inexact row is one standard normal combination of the noise and the errors.
        own = np.eye(noise.shape[1], basis.shape[1])
        shown = product_transposed(own, basis)
        widened = side_by_side(step, np.zeros((size, 1)))
        put(steps[t - first], less_product(widened, product(noise, shown), earlier))
        free = compressed(less_product(own, shown, basis), np.ones(len(own)))
        put(noises[t - first], _without_rounding(product(noise, free), row_norms(noise)))
        evidence, errors = _fewest_rows(earlier, row_norms(basis))


def _with_values(
    evidence: Array, errors: Array, output: Array, values: Array, deviations: Array
) -> tuple[Array, Array]:
    """The evidence with a row for each observed value, which come first."""
    new = rows_where(side_by_side(output, values.reshape(-1, 1)), values == values)
    seen = rows_where(deviations.reshape(-1, 1), values == values)
    return _stacked(new, evidence), _stacked(seen, errors)


def _one_step_back(
    evidence: Array, errors: Array, step: Array, noise: Array
) -> tuple[Array, Array]:
    """The same evidence on the state before, and each row's error in terms of what is random."""
    rows, own_errors = evidence[:, :-1].copy(), np.zeros((len(errors), len(errors)))
    for i in range(len(errors)):
        own_errors[i, i] = errors[i, 0]
    random = side_by_side(product(rows, noise), own_errors)
    floors = DEPENDENT * magnitude_bounds(rows, row_norms(noise))
    basis = basis_of(random, floors)
    triangle = product_transposed(random, basis)
    earlier = side_by_side(less_product(np.zeros(rows.shape), -rows, step), evidence[:, -1:].copy())
    for i in range(len(earlier)):  # forward substitution; a row with nothing new in it is exact
        for j in range(i):  # rounding must not pass for a link to an earlier row
            triangle[i, j] *= abs(triangle[i, j]) > floors[i]
        row = less_product(earlier[i : i + 1], triangle[i : i + 1, :i].copy(), earlier[:i])
        put(earlier[i:], row, triangle[i, i] if triangle[i, i] else 1.0)
    return earlier, basis


def _without_rounding(root: Array, scales: Array) -> Array:
    """Zero for each state that the values determine."""
    for i, length in enumerate(row_norms(root)):
        if length <= DEPENDENT * scales[i]:
            root[i] = 0
    return root


def _fewest_rows(evidence: Array, novelty: Array) -> tuple[Array, Array]:
    """At most as many rows of each kind as there are states, the exact ones first."""
    exact, soft = (
        _independent(rows_where(evidence, novelty == 0)),
        rows_where(evidence, novelty != 0),
    )
    size = evidence.shape[1] - 1
    if len(soft) > size:  # an orthogonal mixture of standard errors is standard again
        columns = product_transposed(np.eye(size, size + 1), soft)
        soft = product(basis_of(columns, ROUNDING * row_norms(columns)), soft)
    _check_size(row_norms(soft))
    return _stacked(exact, soft), _stacked(np.zeros((len(exact), 1)), np.ones((len(soft), 1)))


def _independent(exact: Array) -> Array:
    """By Gaussian elimination. Whether dependent rows agree is left for the caller to check."""
    kept = 0
    for i in range(len(exact)):
        pivot = 0
        for j in range(exact.shape[1] - 1):
            pivot = j if abs(exact[i, j]) > abs(exact[i, pivot]) else pivot
        if exact[i, pivot]:
            put(exact[kept:], exact[i : i + 1], exact[i, pivot])
            later, row = exact[i + 1 :], exact[kept : kept + 1]
            put(later, less_product(later, later[:, pivot : pivot + 1].copy(), row))
            kept += 1
    return exact[:kept]


def _stacked(a: Array, b: Array) -> Array:
    result = np.empty((len(a) + len(b), a.shape[1]))
    put(result, a)
    put(result[len(a) :], b)
    return result


def _check_size(lengths: Array) -> None:
    for length in lengths:
        if not length < _HUGE:
            raise OverflowError
