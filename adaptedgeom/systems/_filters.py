"""Square-root filters: Kalman's forward in time, and an information filter backward.

The system is ``s_t = F_t s_{t-1} + G_t e_t`` and ``X_t = H_t s_t``, and each of its arrays has a
time axis of length ``T`` or 1. The *uncertainty* is a square root ``(n, m)`` of the covariance of
the state, given the values so far. Nothing is inverted that may be singular, so exact observations
of singular models are no special case. numba compiles this file as it stands. The matrices of one
time are called ``step`` (``F``), ``noise`` (``G``) and ``output`` (``H``).
"""

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.linalg._rank import ROUNDING
from adaptedgeom.linalg._triangular import DEPENDENCE_TOLERANCE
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
    """Take one step of the square-root Kalman filter, for the matrices ``F``, ``G`` and ``H``.

    Returns the loading ``(n, d)`` of the standardised innovations, the next uncertainty, and the
    innovations ``(d, m + r)`` as combinations of the state's error and the new noise.
    """
    moved = _without_rounding(
        product(step, uncertainty), magnitude_bounds(step, row_norms(uncertainty))
    )
    root = side_by_side(moved, noise)
    scales = row_norms(root)
    _check_size(scales)
    basis = basis_of(product(output, root), DEPENDENCE_TOLERANCE * magnitude_bounds(output, scales))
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
    """Run Kalman's filter, and write the innovations' loadings into ``result`` ``(T, n, d)``.

    ``result`` arrives filled with the loadings that hold if the previous state is known, so two
    kinds of times can be skipped. Once the uncertainty stays the same, the filter repeats its gain
    until ``next_change[t]``, the next time at which the system changes. Once there is no
    uncertainty, it jumps to ``next_hiding[t]``, the next time at which the values do not show all
    the noise.
    """
    t = 0
    covariance = product_transposed(uncertainty, uncertainty)
    while t < len(result):
        step, noise = transition[t % len(transition)], loading[t % len(loading)]
        gain, uncertainty, _ = update(step, noise, observation[t % len(observation)], uncertainty)
        previous = covariance
        covariance = product_transposed(uncertainty, uncertainty)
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
    """Condition the system on ``values`` ``(T, d)``, by a backward square-root information filter.

    The values have NaN for gaps, and measurement errors with the standard ``deviations``
    ``(T, d)``. Given them, the state is again a linear system. For the times from ``first`` on,
    ``steps`` receives its transitions ``(n, n + 1)``, with its intercepts as the last column,
    and ``noises`` receives its loadings.

    All that the values from some time on say about the state ``s`` at that time is kept as
    *evidence*. That is a matrix of rows ``[c, -z]``, each an equation ``c s - z = error``, which
    acts on the state with a 1 appended. The errors are independent, and ``errors`` lists their
    standard deviations, with zero for an exact equation.
    """
    size = transition.shape[-1]
    evidence = np.zeros((0, size + 1))
    errors = np.zeros((0, 1))
    for t in range(len(values) - 1, first - 1, -1):
        step, noise = transition[t % len(transition)], loading[t % len(loading)]
        output = observation[t % len(observation)]
        # The measurement update adds an equation for each value of this time.
        evidence, errors = _with_values(evidence, errors, output, values[t], deviations[t])
        # The time update substitutes s_t = F s_{t-1} + G e_t in the equations.
        earlier, basis = _one_step_back(evidence, errors, step, noise)
        # Given s_{t-1}, the equations then show a part of e_t, which changes this step.
        _condition_step(step, noise, earlier, basis, steps[t - first], noises[t - first])
        # Compression keeps the evidence from growing with the number of values.
        evidence, errors = _fewest_rows(earlier, row_norms(basis))


def _condition_step(
    step: Array, noise: Array, earlier: Array, basis: Array, new_step: Array, new_noise: Array
) -> None:
    """Write the transition and the loading of one step, given the results of ``_one_step_back``.

    The residuals ``z - c s`` of the ``earlier`` equations are the coordinates, in the orthonormal
    ``basis``, of the noise ``e`` stacked on the equations' errors. So the noise is its regression
    on those residuals, which joins the transition, plus an independent part, which stays noise.
    """
    selection = np.eye(noise.shape[1], basis.shape[1])  # picks e out of the stacked vector
    regression = product_transposed(selection, basis)
    affine = side_by_side(step, np.zeros((len(step), 1)))
    put(new_step, less_product(affine, product(noise, regression), earlier))
    unexplained = compressed(less_product(selection, regression, basis), np.ones(len(selection)))
    put(new_noise, _without_rounding(product(noise, unexplained), row_norms(noise)))


def _with_values(
    evidence: Array, errors: Array, output: Array, values: Array, deviations: Array
) -> tuple[Array, Array]:
    """Return the evidence and its errors, with a new first row for each value that is not NaN."""
    is_observed = ~np.isnan(values)
    new = rows_where(side_by_side(output, -values.reshape(-1, 1)), is_observed)
    seen = rows_where(deviations.reshape(-1, 1), is_observed)
    return _stacked(new, evidence), _stacked(seen, errors)


def _one_step_back(
    evidence: Array, errors: Array, step: Array, noise: Array
) -> tuple[Array, Array]:
    """Turn evidence on a state into evidence on the state before it, with independent errors.

    After the substitution, each equation's error also contains ``c G e``, so the errors are
    correlated. An LQ factorisation whitens them. Returns the whitened equations, and for each the
    unit vector that gives its error in terms of ``e`` and the old errors; that of an exact equation
    is zero.
    """
    rows = evidence[:, :-1].copy()
    own_errors = np.zeros((len(errors), len(errors)))
    for i in range(len(errors)):
        own_errors[i, i] = errors[i, 0]

    # Factor the root of the errors' covariance as triangle @ basis.
    root = side_by_side(product(rows, noise), own_errors)
    floors = DEPENDENCE_TOLERANCE * magnitude_bounds(rows, row_norms(noise))
    basis = basis_of(root, floors)
    triangle = product_transposed(root, basis)

    # Divide [c F, -z] by the triangle, by forward substitution. A zero pivot leaves an exact row.
    # Here c F is formed as 0 - (-c) F, which gives exact zeros where its terms cancel.
    earlier = side_by_side(less_product(np.zeros(rows.shape), -rows, step), evidence[:, -1:].copy())
    for i in range(len(earlier)):
        for j in range(i):  # rounding must not pass for a correlation with an earlier row
            triangle[i, j] *= abs(triangle[i, j]) > floors[i]
        row = less_product(earlier[i : i + 1], triangle[i : i + 1, :i].copy(), earlier[:i])
        put(earlier[i:], row, triangle[i, i] if triangle[i, i] else 1.0)
    return earlier, basis


def _without_rounding(root: Array, scales: Array) -> Array:
    """Zero each row of a root that is only rounding beside its scale, in place."""
    for i, length in enumerate(row_norms(root)):
        if length <= DEPENDENCE_TOLERANCE * scales[i]:
            root[i] = 0
    return root


def _fewest_rows(evidence: Array, errors: Array) -> tuple[Array, Array]:
    """Compress whitened evidence to at most ``n`` exact rows, followed by at most ``n`` others."""
    exact = _independent(rows_where(evidence, errors == 0))
    noisy = rows_where(evidence, errors != 0)
    size = evidence.shape[1] - 1
    if len(noisy) > size:
        # This is a QR factorisation. An orthogonal map keeps the errors independent, of variance 1.
        columns = product_transposed(np.eye(size, size + 1), noisy)
        noisy = product(basis_of(columns, ROUNDING * row_norms(columns)), noisy)
    _check_size(row_norms(noisy))
    return _stacked(exact, noisy), _stacked(np.zeros((len(exact), 1)), np.ones((len(noisy), 1)))


def _independent(exact: Array) -> Array:
    """Return independent exact equations, by Gaussian elimination with pivoting on columns.

    Whether the dependent ones agree with them is left for the caller to check.
    """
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
    """Return the rows of ``a``, followed by those of ``b``."""
    result = np.empty((len(a) + len(b), a.shape[1]))
    put(result, a)
    put(result[len(a) :], b)
    return result


def _check_size(lengths: Array) -> None:
    """Raise an error that compiled code can raise, if a length is about to overflow."""
    for length in lengths:
        if not length < _HUGE:
            raise OverflowError
