"""Recognising a scalar first-order autoregression."""

from dataclasses import dataclass

import numpy as np

from adaptedgeom._arrays import Array, frozen
from adaptedgeom._checks import number
from adaptedgeom.models._autoregressive import ar
from adaptedgeom.processes._comparable import check_processes
from adaptedgeom.processes._factor import apply_factor, column_energies, impacts, with_mean
from adaptedgeom.processes._family import align_processes
from adaptedgeom.processes._filtered import FilteredGaussian

#: One random path gives the coefficients, and a few more keep the divisor away from zero.
_N_PATHS = 8


@dataclass(frozen=True, eq=False)
class AR1Check:
    """The outcome of :func:`check_ar1`."""

    #: Whether the process, less its mean, is a time-varying AR(1) started at zero.
    is_ar1: bool
    #: If so, the coefficients, ``(T, 1)`` as ``models.ar`` takes them; zero where any would do.
    coefs: Array | None
    #: If so, the volatilities, ``(T,)``.
    sigma: Array | None

    def __bool__(self) -> bool:
        return self.is_ar1


def check_ar1(x: FilteredGaussian, *, tol: float = 1e-8) -> AR1Check:
    r"""Whether a scalar process has the form :math:`X_t = α_t X_{t-1} + σ_t ε_t` around its mean.

    The filtration counts: the process must be at adapted distance zero from the autoregression,
    up to ``tol`` times the norm of each column. A barycenter of AR(1) models is seldom one.

    Examples
    --------
    >>> ag.check_ar1(ag.models.ar(0.5, 2.0, n_times=3)).coefs.ravel().round(9)
    array([0. , 0.5, 0.5])
    >>> mixed = ag.barycenter([ag.models.ar(a, 1.0, n_times=3) for a in (0.1, 0.9)]).process
    >>> ag.check_ar1(mixed).is_ar1
    False
    """
    check_processes(x=x)
    tol = number(tol, "tol", 0)
    if x.state_dim != 1:
        raise ValueError(f"x has state_dim={x.state_dim}; check_ar1 needs a scalar process.")
    # In an AR(1), any paths give the coefficients exactly; the distance then confirms them.
    noise = np.random.default_rng(0).standard_normal((x.n_times, x.noise_dim, _N_PATHS))
    diagonal = impacts(x)
    paths = apply_factor(x, noise)[:, 0]
    carried = paths - (diagonal @ noise)[:, 0]
    variances = np.einsum("tn,tn->t", paths[:-1], paths[:-1])
    coefs = np.zeros((x.n_times, 1))
    coefs[1:, 0] = np.einsum("tn,tn->t", carried[1:], paths[:-1])
    coefs[1:, 0] /= np.where(variances > 0, variances, np.inf)
    sigma = np.linalg.norm(diagonal[:, 0], axis=1)
    model = with_mean(ar(coefs, sigma, x.n_times), x.mean)
    if (align_processes(x, model)[1] <= tol**2 * column_energies(x)).all():
        return AR1Check(True, frozen(coefs), frozen(sigma))
    return AR1Check(False, None, None)
