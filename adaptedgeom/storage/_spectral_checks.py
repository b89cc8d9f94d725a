"""Checks of a spectral factor that do not depend on how it was found."""

import numpy as np

from adaptedgeom._arrays import EPS, Array, transpose
from adaptedgeom.linalg._rank import ROUNDING, TINY
from adaptedgeom.linalg._triangular import shorten
from adaptedgeom.storage._stationary import StationaryStorage
from adaptedgeom.systems._elimination import row_norms
from adaptedgeom.systems._resolvent import transfer

#: A gain that has cancelled to this share of its terms has too few digits for a relative error, so
#: errors count against this share instead.
_CANCELLED = 1e-7
#: The frequencies that are spread over the whole range, besides those at the poles and zeros.
_SPREAD = 24
#: In continuous time, that range goes this many times beyond the slowest and the fastest root.
_BEYOND = 100
#: A computed factor's zero is off the boundary if the gain on the way there regains this share.
_CLEARLY_OFF = 1e-9
#: A computed root is a zero of the process if the gain is this much smaller there than on that way.
_VANISHES = 1e-3
#: The gain is probed at this share of the way, the golden section, where no other zero is likely.
_PART_WAY = 0.382


def spectral_error(
    factor: StationaryStorage, storage: StationaryStorage, zeros: Array, deviations: Array
) -> float:
    """The largest relative error of a factor's spectrum, in any combination of the variables.

    The frequencies cover each peak and each trough, however narrow. ``zeros`` are the factor's, and
    ``deviations`` are those of the states of ``storage``.
    """
    poles = np.concatenate([np.linalg.eigvals(term.transition[0]) for term in storage.terms])
    points = _telling_points(poles, zeros, storage.continuous)
    loadings = {term.dynamics: term.loading[0] for term in factor.terms}
    expected = np.zeros((len(points), storage.state_dim, storage.noise_dim), dtype=complex)
    found = np.zeros((len(points), storage.state_dim, factor.noise_dim), dtype=complex)
    sizes, stop = np.full(found.shape[:2], TINY), 0
    for term in storage.terms:
        [transition], [old], [observation], dynamics = term
        new = loadings.get(dynamics, np.zeros((len(old), factor.noise_dim)))
        scales = deviations[stop : (stop := stop + len(old))]
        driven = np.flatnonzero(scales)
        if not driven.size:
            continue
        # The states are brought to one size, since the resolvent rounds them all alike.
        scales = scales[driven, None]
        old, new = old[driven] / scales, new[driven] / scales
        transition = transition[np.ix_(driven, driven)] * scales.T / scales
        responses = _responses_to_states(transition, observation[:, driven] * scales.T, points)
        expected += responses @ old
        found += responses @ new
        sizes += np.abs(responses).sum(axis=-1) * row_norms(np.hstack([old, new])).max()
    expected, found = expected / sizes[..., None], found / sizes[..., None]

    # Whiten both by the true spectrum, which is first raised to where rounding allows.
    floor = np.broadcast_to(_CANCELLED * np.eye(storage.state_dim), found.shape)
    triangle = shorten(np.concatenate([expected, floor], axis=2))
    expected, found = (np.linalg.solve(triangle, gains) for gains in (expected, found))
    difference = found @ transpose(found).conj() - expected @ transpose(expected).conj()
    return float(np.abs(difference).max())


def may_have_unstable_zero(factor: StationaryStorage, roots: Array) -> bool:
    """Whether any of the ``roots`` of the factor's inverse is unstable by more than rounding.

    Rounding scatters a repeated zero on the boundary far to both sides. But the gain then stays at
    the level of rounding all the way from such a root to the boundary.
    """
    _, on_the_way = _unstable_roots(roots, factor.continuous)
    return bool(len(on_the_way) and (_least_gains(factor, on_the_way) > ROUNDING).any())


def has_unstable_zero(factor: StationaryStorage, roots: Array) -> bool:
    """Whether the factor clearly loses rank at an unstable one of the ``roots`` of its inverse.

    The others are rounding, or zeros of some variables that the remaining ones do not share.
    """
    unstable, on_the_way = _unstable_roots(roots, factor.continuous)
    if not len(unstable):
        return False
    there, nearby = _least_gains(factor, unstable), _least_gains(factor, on_the_way)
    return bool(((nearby > _CLEARLY_OFF) & (there < _VANISHES * nearby)).any())


def _unstable_roots(roots: Array, continuous: bool) -> tuple[Array, Array]:
    """The roots beyond the boundary, and for each a point on its way to the boundary."""
    unstable = roots[roots.real > 0 if continuous else np.abs(roots) > 1].astype(complex)
    boundary = 1j * unstable.imag if continuous else unstable / np.abs(unstable)
    return unstable, unstable + _PART_WAY * (boundary - unstable)


def _least_gains(factor: StationaryStorage, points: Array) -> Array:
    """The transfer function's least singular value, as a share of its size without cancellation."""
    used = np.any([term.loading[0].any(axis=0) for term in factor.terms], axis=0)
    gains = np.zeros((len(points), factor.state_dim, used.sum()), dtype=complex)
    sizes = np.full(gains.shape[:2], TINY)
    for [transition], [loading], [observation], _ in factor.terms:
        responses = _responses_to_states(transition, observation, points)
        gains += responses @ loading[:, used]
        sizes += np.abs(responses) @ row_norms(loading)
    return np.linalg.svd(gains / sizes[..., None], compute_uv=False)[:, -1]


def _responses_to_states(transition: Array, observation: Array, points: Array) -> Array:
    """``H (z I - F)^-1`` at each point ``z``, of shape ``(len(points), d, n)``."""
    return transpose(transfer(transition.T, observation.T, np.eye(len(transition)), points))


def _telling_points(poles: Array, zeros: Array, continuous: bool) -> Array:
    """Points of the boundary at each root, a half-width to either side, and over the range."""
    roots = np.concatenate([poles, zeros]).astype(complex)
    if continuous:
        centers, widths = np.abs(roots.imag), np.abs(roots.real)
        slowest, fastest = np.abs(poles).min(), np.abs(roots).max()
        spread = np.append(0, np.geomspace(slowest / _BEYOND, fastest * _BEYOND, _SPREAD))
    else:
        centers, widths = np.abs(np.angle(roots)), np.abs(1 - np.abs(roots))
        slowest, spread = 1.0, np.linspace(0, np.pi, _SPREAD)
    # Roots that are nearer to each other than to the boundary share their points.
    steps = 2.0 ** np.floor(np.log2(np.maximum(widths, EPS * slowest)))
    near = (np.round(centers / steps) + np.array([[-1], [0], [1]])) * steps
    frequencies = np.unique(np.abs(np.append(near, spread)))
    return 1j * frequencies if continuous else np.exp(1j * frequencies)
