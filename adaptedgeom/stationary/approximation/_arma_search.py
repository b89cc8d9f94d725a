"""Local searches for the nearest ARMA or VAR: their coordinates and their starts."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom.linalg._rank import RANK_TOLERANCE
from adaptedgeom.systems._companion import companion
from adaptedgeom.systems._stability import is_stable

#: Partial autocorrelations stay this limit from 1, which keeps the roots off the unit circle.
_MARGIN = 1e-7
#: Random starts of a VAR lie this limit from the first, in coordinates where the target has size 1.
_START_SPREAD = 0.7


class Coordinates(Protocol):
    """A parametrisation of models by vectors, called points, with optional bounds."""

    bounds: list[tuple[float, float]] | None

    def system(self, point: Array) -> tuple[Array, Array]:
        """Return the model's transition ``F`` ``(n, n)`` and input matrix ``B`` ``(n, d)``."""

    def gradient(self, point: Array, by_transition: Array, by_input: Array) -> Array:
        """Turn the gradients with respect to ``F`` and ``B`` into one for the point."""

    def coefs(self, point: Array) -> tuple[Array, Array]:
        """Return the coefficients of the autoregression and of the moving average."""

    def starts(self, rng: "np.random.Generator") -> Iterator[Array]:
        """Yield starting points for ever. The first is exact for a process of this form."""


class Arma:
    """A scalar ARMA(p, q) by its partial autocorrelations, fitted to a response ``(lags, 1, r)``.

    Any values in (-1, 1) give a stable and invertible model. Those of the autoregression go through
    tanh, since the cost changes ever faster near 1.
    """

    def __init__(self, response: Array, p: int, q: int) -> None:
        self._response = response
        self._p = p
        self._q = q
        self._size = max(p, q + 1)
        limit = float(np.arctanh(1 - _MARGIN))
        ar_bounds = [(-limit, limit)] * p
        ma_bounds = [(_MARGIN - 1, 1 - _MARGIN)] * q
        self.bounds: list[tuple[float, float]] | None = ar_bounds + ma_bounds

    def coefs(self, point: Array) -> tuple[Array, Array]:
        return _from_partial(np.tanh(point[: self._p]))[0], -_from_partial(point[self._p :])[0]

    def system(self, point: Array) -> tuple[Array, Array]:
        coefs, ma_coefs = self.coefs(point)
        transition = np.eye(self._size, k=1)  # This is the observer canonical form.
        transition[: self._p, 0] = coefs
        return transition, pad_to(np.append(1.0, ma_coefs), self._size)[:, None]

    def gradient(self, point: Array, by_transition: Array, by_input: Array) -> Array:
        partial = np.tanh(point[: self._p])
        first = by_transition[: self._p, 0] @ _from_partial(partial)[1] * (1 - partial**2)
        return np.append(first, -by_input[1 : self._q + 1, 0] @ _from_partial(point[self._p :])[1])

    def starts(self, rng: "np.random.Generator") -> Iterator[Array]:
        p, q = self._p, self._q
        coefs = _prony(self._response, p, q)[0].ravel()
        # Each noise has a moving average of its own, and the start takes their main direction.
        numerators = self._response[: q + 1, 0] - coefs @ _lagged(self._response, p)[: q + 1]
        numerator = np.linalg.svd(numerators)[0][:, 0]
        yield np.append(np.arctanh(_to_partial(np.append(1, -coefs))), _to_partial(numerator))
        yield np.zeros(p + q)
        while True:
            yield np.append(rng.normal(size=p), rng.uniform(-1, 1, q))


class Var:
    """A VAR(p) by its offset from Prony's fit to a response ``(lags, d, r)``.

    The offset is whitened, so that a step in any direction has about the same effect.
    """

    bounds: list[tuple[float, float]] | None = None

    def __init__(self, response: Array, p: int) -> None:
        self._p = p
        self._first, lags = _prony(response, p, 0)
        values, vectors = np.linalg.eigh(lags.T @ lags / (np.sum(response**2) or 1.0))
        used = values > RANK_TOLERANCE * values.max(initial=0)
        self._whitener = (vectors[:, used] / np.sqrt(values[used])).T

    def coefs(self, point: Array) -> tuple[Array, Array]:
        d = len(self._first)
        rows = self._first + point.reshape(d, -1) @ self._whitener
        return rows.reshape(d, self._p, d).swapaxes(0, 1), np.zeros((0, d, d))

    def system(self, point: Array) -> tuple[Array, Array]:
        [transition], input_matrix, _ = companion(self.coefs(point)[0][None])
        return transition, input_matrix

    def gradient(self, point: Array, by_transition: Array, by_input: Array) -> Array:
        d, width = self._first.shape
        return (by_transition[:d, :width] @ self._whitener.T).ravel()

    def starts(self, rng: "np.random.Generator") -> Iterator[Array]:
        size = len(self._first) * len(self._whitener)
        yield np.zeros(size)
        white_noise = -np.linalg.lstsq(self._whitener.T, self._first.T, rcond=None)[0].T.ravel()
        yield white_noise
        while True:
            point = rng.uniform() * white_noise + _START_SPREAD * rng.normal(size=size) / len(
                self._first
            )
            while not is_stable(self.system(point)[0], continuous=False):
                point = (point + white_noise) / 2
            yield point


def _lagged(response: Array, p: int) -> Array:
    """Stack the ``p`` lags before each lag of a response ``(n, d, r)``, as ``(n, p d, r)``."""
    padded = np.concatenate([np.zeros((p, *response.shape[1:])), response])
    earlier = [padded[p - lag : len(padded) - lag] for lag in range(1, p + 1)]
    return np.concatenate([response[:, :0], *earlier], axis=1)


def _prony(response: Array, p: int, q: int) -> tuple[Array, Array]:
    """Regress each lag after ``q`` of a response on the ``p`` before it, as in Prony's method.

    Return the coefficients ``(d, p d)`` and the matrix of regressors.
    """
    later, lags = (a[q + 1 :].swapaxes(1, 2) for a in (response, _lagged(response, p)))
    later, lags = (a.reshape(a.shape[0] * a.shape[1], a.shape[2]) for a in (later, lags))
    return np.linalg.lstsq(lags, later, rcond=RANK_TOLERANCE)[0].T, lags


def _from_partial(partial: Array) -> tuple[Array, Array]:
    """Turn partial autocorrelations into coefficients and their Jacobian, by Levinson's rule."""
    coefs = np.zeros(0)
    jacobian = np.zeros((0, len(partial)))
    for value, unit in zip(partial, np.eye(len(partial))):
        jacobian = np.vstack(
            [jacobian - value * jacobian[::-1] - np.outer(coefs[::-1], unit), unit]
        )
        coefs = np.append(coefs - value * coefs[::-1], value)
    return coefs, jacobian


def _to_partial(polynomial: Array) -> Array:
    """Return the partial autocorrelations of ``1 - a z - ...``, by the step-down recursion.

    Unstable roots are first reflected in the unit circle.
    """
    roots = pad_to(np.roots(polynomial), len(polynomial) - 1)
    roots = roots / np.maximum(np.abs(roots), 1) ** 2
    coefs = -np.atleast_1d(np.poly(roots)).real[1:]
    partial = np.zeros(len(roots))
    for k in reversed(range(len(roots))):
        partial[k] = np.clip(coefs[k], _MARGIN - 1, 1 - _MARGIN)
        coefs = (coefs[:k] + partial[k] * coefs[:k][::-1]) / (1 - partial[k] ** 2)
    return partial
