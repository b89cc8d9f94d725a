"""Local searches for the nearest ARMA or VAR: their coordinates and their starts."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from adaptedgeom._arrays import Array, pad_to
from adaptedgeom.linalg._rank import RANK_TOLERANCE
from adaptedgeom.systems._companion import companion
from adaptedgeom.systems._stability import is_stable

#: Partial autocorrelations stay this far from 1, which keeps the roots off the unit circle.
_MARGIN = 1e-7
#: Random starts of a VAR lie this far from the first, in coordinates where the target has size 1.
_START_SPREAD = 0.7
#: This many halvings take a start to white noise, up to rounding.
_MOST_HALVINGS = 53


class Coordinates(Protocol):
    """A parametrisation of models by vectors, called points, with optional bounds."""

    bounds: list[tuple[float, float]] | None

    def system(self, point: Array) -> tuple[Array, Array]:
        """Return the model's transition ``F`` ``(n, n)`` and input matrix ``B`` ``(n, d)``."""

    def gradient(self, point: Array, by_transition: Array, by_input: Array) -> Array:
        """Turn the gradients with respect to ``F`` and ``B`` into one for the point."""

    def coefs(self, point: Array) -> tuple[Array, Array]:
        """Return the coefficients of the autoregression and of the moving average, at all lags."""

    def starts(self, rng: "np.random.Generator") -> Iterator[Array]:
        """Yield starting points for ever. The first is exact for a process of this form."""


class Season(NamedTuple):
    """The orders of a model's seasonal factors, and their period."""

    p: int = 0
    q: int = 0
    period: int = 1


NO_SEASON = Season()


class Arma:
    """A scalar ARMA by its partial autocorrelations, fitted to a response ``(lags, 1, r)``.

    The autoregression and the moving average are each the product of a plain and a seasonal factor.
    A point lists the two factors of the first, then those of the second. Any partial
    autocorrelations in (-1, 1) give a stable and invertible model. Those of the autoregression go
    through tanh, since the cost changes ever faster near 1.
    """

    def __init__(self, response: Array, p: int, q: int, season: Season = NO_SEASON) -> None:
        self._response = response
        self._ar = _Product(p, season.p, season.period)
        self._ma = _Product(q, season.q, season.period)
        self._size = max(self._ar.degree, self._ma.degree + 1)
        limit = float(np.arctanh(1 - _MARGIN))
        ar_bounds = [(-limit, limit)] * self._ar.n_coefs
        ma_bounds = [(_MARGIN - 1, 1 - _MARGIN)] * self._ma.n_coefs
        self.bounds: list[tuple[float, float]] | None = ar_bounds + ma_bounds

    def factors(self, point: Array) -> tuple[Array, Array, Array, Array]:
        """Return the plain coefficients of both kinds, then the seasonal ones."""
        ar_partial, ma_partial = self._partials(point)
        coefs, seasonal_coefs = self._ar.factors(ar_partial)
        ma_coefs, seasonal_ma_coefs = self._ma.factors(ma_partial)
        return coefs, -ma_coefs, seasonal_coefs, -seasonal_ma_coefs

    def coefs(self, point: Array) -> tuple[Array, Array]:
        ar_partial, ma_partial = self._partials(point)
        return self._ar.coefs(ar_partial), -self._ma.coefs(ma_partial)

    def system(self, point: Array) -> tuple[Array, Array]:
        coefs, ma_coefs = self.coefs(point)
        transition = np.eye(self._size, k=1)  # This is the observer canonical form.
        transition[: len(coefs), 0] = coefs
        return transition, pad_to(np.append(1.0, ma_coefs), self._size)[:, None]

    def gradient(self, point: Array, by_transition: Array, by_input: Array) -> Array:
        ar_partial, ma_partial = self._partials(point)
        by_ar = self._ar.gradient(ar_partial, by_transition[: self._ar.degree, 0])
        by_ma = self._ma.gradient(ma_partial, -by_input[1 : self._ma.degree + 1, 0])
        return np.append(by_ar * (1 - ar_partial**2), by_ma)

    def starts(self, rng: "np.random.Generator") -> Iterator[Array]:
        p, q = self._ar.degree, self._ma.degree
        coefs = _prony(self._response, p, q)[0].ravel()
        # Each noise has a moving average of its own, and the start takes their main direction.
        numerators = self._response[: q + 1, 0] - coefs @ _lagged(self._response, p)[: q + 1]
        numerator = np.linalg.svd(numerators)[0][:, 0]
        ar_partial = self._ar.partial_of(np.append(1, -coefs))
        yield np.append(np.arctanh(ar_partial), self._ma.partial_of(numerator))
        yield np.zeros(self._ar.n_coefs + self._ma.n_coefs)
        while True:
            yield np.append(rng.normal(size=self._ar.n_coefs), rng.uniform(-1, 1, self._ma.n_coefs))

    def _partials(self, point: Array) -> tuple[Array, Array]:
        """Return the partial autocorrelations of the autoregression and of the moving average."""
        return np.tanh(point[: self._ar.n_coefs]), point[self._ar.n_coefs :]


class _Product:
    """The polynomials ``(1 - a z - ...)(1 - A z^period - ...)``, by partial autocorrelations."""

    def __init__(self, order: int, seasonal_order: int, period: int) -> None:
        self._order = order
        self._period = period
        self.n_coefs = order + seasonal_order
        self.degree = order + period * seasonal_order

    def factors(self, partial: Array) -> tuple[Array, Array]:
        """Return the coefficients ``a`` and ``A``."""
        return _from_partial(partial[: self._order])[0], _from_partial(partial[self._order :])[0]

    def coefs(self, partial: Array) -> Array:
        """Return the coefficients of the product, with the sign of those of its factors."""
        return -np.convolve(*self._polynomials(*self.factors(partial)))[1:]

    def gradient(self, partial: Array, by_coefs: Array) -> Array:
        """Turn a gradient in the product's coefficients into one for ``partial``."""
        coefs, jacobian = _from_partial(partial[: self._order])
        seasonal_coefs, seasonal_jacobian = _from_partial(partial[self._order :])
        plain, seasonal = self._polynomials(coefs, seasonal_coefs)
        by_lag = np.append(0.0, by_coefs)
        by_plain = np.correlate(by_lag, seasonal)[1:]
        by_seasonal = np.correlate(by_lag, plain)[self._period :: self._period]
        return np.append(by_plain @ jacobian, by_seasonal @ seasonal_jacobian)

    def partial_of(self, polynomial: Array) -> Array:
        """Read the factors off a polynomial, exactly if the plain one ends before the period."""
        plain = polynomial[: self._order + 1]
        seasonal = polynomial[:: self._period][: self.n_coefs - self._order + 1]
        return np.append(_to_partial(plain), _to_partial(seasonal))

    def _polynomials(self, coefs: Array, seasonal_coefs: Array) -> tuple[Array, Array]:
        """Return the two factors as polynomials in ``z``."""
        seasonal = np.zeros(self.degree - self._order + 1)
        seasonal[:: self._period] = np.append(1.0, -seasonal_coefs)
        return np.append(1.0, -coefs), seasonal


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
        d = len(self._first)
        size = d * len(self._whitener)
        yield np.zeros(size)
        white_noise = -np.linalg.lstsq(self._whitener.T, self._first.T, rcond=None)[0].T.ravel()
        yield white_noise
        while True:
            point = rng.uniform() * white_noise + _START_SPREAD * rng.normal(size=size) / d
            # The cost rejects a start that even all these halvings leave unstable.
            for _ in range(_MOST_HALVINGS):
                if is_stable(self.system(point)[0], continuous=False):
                    break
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
    coefs = partial.copy()
    jacobian = np.eye(len(partial))
    for k in range(1, len(partial)):
        jacobian[:k, :k] -= partial[k] * jacobian[k - 1 :: -1, :k]
        jacobian[:k, k] = -coefs[k - 1 :: -1]
        coefs[:k] += partial[k] * jacobian[:k, k]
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
