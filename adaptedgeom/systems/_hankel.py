"""Balanced truncation from an impulse response alone, as in Kung's realisation algorithm.

The block Hankel matrix of the response is the product of the observability and the controllability
matrices, so its leading singular vectors are the balanced states. It is applied by FFT, and the
cost does not depend on how many states the response came from.
"""

from collections.abc import Callable

import numpy as np

from adaptedgeom._arrays import Array, transpose
from adaptedgeom.linalg._rank import ROUNDING

#: Subspace iteration carries this many vectors for each that is wanted, to widen the spectral gap.
_OVERSAMPLING = 2
#: It carries this many more, so that a random start misses no direction.
_SPARE_VECTORS = 10
#: Hankel singular values decay so fast that this many power iterations suffice.
_POWER_ITERATIONS = 2
#: If a first pass of Cholesky QR leaves less than this error, the second is exact to rounding.
_NEARLY_ORTHONORMAL = 1e-6


def subspace_width(count: int) -> int:
    """Return the number of vectors that :func:`leading_triplets` works with."""
    return _OVERSAMPLING * count + _SPARE_VECTORS


def leading_triplets(
    times: Callable[[Array], Array],
    transposed_times: Callable[[Array], Array],
    n_rows: int,
    count: int,
) -> tuple[Array, Array, Array]:
    """Return ``U``, ``s`` and ``V'`` of a randomised SVD, of which the first ``count`` are
    accurate.

    The matrix has ``n_rows`` rows, and is given by its product and that of its transpose. The
    method is subspace iteration.
    """
    basis = np.random.default_rng(0).standard_normal((n_rows, subspace_width(count)))
    for _ in range(_POWER_ITERATIONS):
        basis = _orthonormal(times(_orthonormal(transposed_times(basis))))
    right, values, left = _thin_svd(transposed_times(basis))
    return basis @ left.T, values, right.T


def balanced_realization(response: Array, most: int) -> tuple[Array, Array, Array, float]:
    """Return ``F``, ``G`` and ``H`` of at most ``most`` states, for a response ``(lags, d, p)``.

    The fourth result is the largest Hankel singular value that was dropped, relative to the first.
    """
    n_lags, d, p = response.shape
    times, transposed_times = _hankel(response), _hankel(transpose(response))
    left, values, right = leading_triplets(times, transposed_times, n_lags * d, most)
    kept = np.flatnonzero(values[:most] > ROUNDING * values[0])
    roots = np.sqrt(values[kept])
    left, right = left[:, kept], right[kept]
    # One lag later, the observability matrix is its own rows shifted up by a block.
    transition = (left[:-d].T @ left[d:]) * roots / roots[:, None]
    dropped = values[len(kept) : len(kept) + 1].sum() / (values[0] or 1.0)
    return transition, roots[:, None] * right[:, :p], left[:d] * roots, float(dropped)


def _hankel(response: Array) -> Callable[[Array], Array]:
    """Return the function that multiplies by the matrix whose block ``(i, j)`` is lag ``i + j``."""
    from scipy import fft

    n_lags, d, p = response.shape
    length = fft.next_fast_len(2 * n_lags, real=True)
    spectrum = fft.rfft(response, length, axis=0)

    def times(vectors: Array) -> Array:
        transformed = fft.rfft(vectors.reshape(n_lags, p, -1), length, axis=0).conj()
        return fft.irfft(spectrum @ transformed, length, axis=0)[:n_lags].reshape(n_lags * d, -1)

    return times


def _orthonormal(vectors: Array) -> Array:
    return _thin_qr(vectors)[0]


def _thin_svd(tall: Array) -> tuple[Array, Array, Array]:
    basis, triangle = _thin_qr(tall)
    left, values, right = np.linalg.svd(triangle, full_matrices=False)
    return basis @ left, values, right


def _thin_qr(tall: Array) -> tuple[Array, Array]:
    """Factor by CholeskyQR2 where that is accurate, since it is several times as fast as LAPACK."""
    try:
        first = np.linalg.cholesky(tall.T @ tall).T
        rough = tall @ np.linalg.inv(first)
        gram = rough.T @ rough
        if np.abs(gram - np.eye(len(gram))).max() < _NEARLY_ORTHONORMAL:
            second = np.linalg.cholesky(gram).T
            return rough @ np.linalg.inv(second), second @ first
    except np.linalg.LinAlgError:
        pass
    return np.linalg.qr(tall)
