"""Local searches for the nearest ARMA or VAR: their coordinates and their starts."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom.linalg._rank import RANK_TOLERANCE
from adaptedgeom.systems._companion import companion

#: Partial autocorrelations stay this far from 1, and so the roots from the unit circle.
_MARGIN = 1e-7
#: Random starts of a VAR lie this far from the first, in coordinates where the target has size 1.
_SCATTER = 0.7


class Coordinates(Protocol):
    """Models as vectors."""

    bounds: list[tuple[float, float]] | None

    def system(self, point: Array) -> tuple[Array, Array]:
        """``F`` and ``B``."""

    def gradient(self, point: Array, by_transition: Array, by_place: Array) -> Array:
        """In these coordinates, from those in ``F`` and ``B``."""

    def coefs(self, point: Array) -> tuple[Array, Array]:
        """Those of the autoregression and of the moving average."""

    def starts(self, rng: "np.random.Generator") -> Iterator[Array]:
        """Without end. The first is exact for a process of this form."""


class Arma:
    """Partial autocorrelations, of which any in (-1, 1) give a stable and invertible model.

    Those of the autoregression go through tanh, since the cost changes ever faster near 1.
    """

    def __init__(self, response: Array, p: int, q: int) -> None:
        self._response, self._p, self._q, self._size = response, p, q, max(p, q + 1)
        far = float(np.arctanh(1 - _MARGIN))
        self.bounds: list[tuple[float, float]] | None = [(-far, far)] * p + [
            (_MARGIN - 1, 1 - _MARGIN)
        ] * q

    def coefs(self, point: Array) -> tuple[Array, Array]:
        return _from_partial(np.tanh(point[: self._p]))[0], -_from_partial(point[self._p :])[0]

    def system(self, point: Array) -> tuple[Array, Array]:
        (coefs, ma_coefs), transition = self.coefs(point), np.eye(self._size, k=1)
        transition[: self._p, 0] = coefs
        return transition, pad_to(np.append(1.0, ma_coefs), self._size)[:, None]

    def gradient(self, point: Array, by_transition: Array, by_place: Array) -> Array:
        partial = np.tanh(point[: self._p])
        first = by_transition[: self._p, 0] @ _from_partial(partial)[1] * (1 - partial**2)
        return np.append(first, -by_place[1 : self._q + 1, 0] @ _from_partial(point[self._p :])[1])

    def starts(self, rng: "np.random.Generator") -> Iterator[Array]:
        p, q, rows = self._p, self._q, self._response[:, 0]
        coefs = _prony(self._response, p, q)[0].ravel()
        numerators = rows[: q + 1] - coefs @ _lagged(self._response, p)[: q + 1]
        numerator = np.linalg.svd(numerators)[0][:, 0]
        yield np.append(np.arctanh(_to_partial(np.append(1, -coefs))), _to_partial(numerator))
        yield np.zeros(p + q)
        while True:
            yield np.append(rng.normal(size=p), rng.uniform(-1, 1, q))


class Var:
    """Steps from the equation-error fit, whitened so that all have about the same effect."""

    bounds: list[tuple[float, float]] | None = None

    def __init__(self, response: Array, p: int) -> None:
        (self._first, lags), self._p = _prony(response, p, 0), p
        values, vectors = np.linalg.eigh(lags.T @ lags / (np.sum(response**2) or 1.0))
        used = values > RANK_TOLERANCE * values.max(initial=0)
        self._whitener = (vectors[:, used] / np.sqrt(values[used])).T

    def coefs(self, point: Array) -> tuple[Array, Array]:
        d = len(self._first)
        rows = self._first + point.reshape(d, -1) @ self._whitener
        return rows.reshape(d, self._p, d).swapaxes(0, 1), np.zeros((0, d, d))

    def system(self, point: Array) -> tuple[Array, Array]:
        [transition], place, _ = companion(self.coefs(point)[0][None])
        return transition, place

    def gradient(self, point: Array, by_transition: Array, by_place: Array) -> Array:
        d, width = self._first.shape
        return (by_transition[:d, :width] @ self._whitener.T).ravel()

    def starts(self, rng: "np.random.Generator") -> Iterator[Array]:
        size = len(self._first) * len(self._whitener)
        yield np.zeros(size)
        origin = -np.linalg.lstsq(self._whitener.T, self._first.T, rcond=None)[0].T.ravel()
        yield origin
        while True:
            point = rng.uniform() * origin + _SCATTER * rng.normal(size=size) / len(self._first)
            while np.abs(np.linalg.eigvals(self.system(point)[0])).max() >= 1:
                point = (point + origin) / 2
            yield point


def _lagged(response: Array, p: int) -> Array:
    """For each lag of ``(n, d, r)``, the ``p`` before it, as ``(n, p d, r)``."""
    padded = np.concatenate([np.zeros((p, *response.shape[1:])), response])
    earlier = [padded[p - lag : len(padded) - lag] for lag in range(1, p + 1)]
    return np.concatenate([response[:, :0], *earlier], axis=1)


def _prony(response: Array, p: int, q: int) -> tuple[Array, Array]:
    """The coefficients ``(d, p d)`` that best continue a response after lag ``q``, and the lags."""
    later, lags = (a[q + 1 :].swapaxes(1, 2) for a in (response, _lagged(response, p)))
    later, lags = (a.reshape(a.shape[0] * a.shape[1], a.shape[2]) for a in (later, lags))
    return np.linalg.lstsq(lags, later, rcond=RANK_TOLERANCE)[0].T, lags


def _from_partial(partial: Array) -> tuple[Array, Array]:
    """The coefficients, by Levinson's recursion, and their derivatives."""
    coefs, jacobian = np.zeros(0), np.zeros((0, len(partial)))
    for value, unit in zip(partial, np.eye(len(partial))):
        jacobian = np.vstack(
            [jacobian - value * jacobian[::-1] - np.outer(coefs[::-1], unit), unit]
        )
        coefs = np.append(coefs - value * coefs[::-1], value)
    return coefs, jacobian


def _to_partial(polynomial: Array) -> Array:
    """The inverse, after reflecting the roots of ``1 - a z - ...`` that are on the wrong side."""
    roots = pad_to(np.roots(polynomial), len(polynomial) - 1)
    roots = roots / np.maximum(np.abs(roots), 1) ** 2
    coefs, partial = -np.atleast_1d(np.poly(roots)).real[1:], np.zeros(len(roots))
    for k in reversed(range(len(roots))):
        partial[k] = np.clip(coefs[k], _MARGIN - 1, 1 - _MARGIN)
        coefs = (coefs[:k] + partial[k] * coefs[:k][::-1]) / (1 - partial[k] ** 2)
    return partial
