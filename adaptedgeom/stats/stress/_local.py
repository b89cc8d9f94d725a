"""A locally worst model in a ball, for any differentiable loss."""

from collections.abc import Callable
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval

from adaptedgeom._arrays import Array, Seed
from adaptedgeom._checks import generator, integer, number
from adaptedgeom._exceptions import ConvergenceWarning, warn
from adaptedgeom._limits import count
from adaptedgeom._status import Status
from adaptedgeom.processes._comparable import check_processes
from adaptedgeom.processes._filtered import FilteredGaussian
from adaptedgeom.stats.stress._linear import WorstCase

#: An ascent aims to reduce its gradient by this factor, which leaves the value right to rounding.
_GRADIENT_TOLERANCE = 1e-8
#: Rounding may stall it sooner, so it counts as converged from this factor on.
_STALLED_GRADIENT = 1e-6
#: The first start lies along the gradient, with this much noise to take it off any symmetry.
_START_NOISE = 0.01


def local_worst_case(
    x: FilteredGaussian,
    loss: Callable[[Array, Array], Any],
    radius: float,
    *,
    n_init: int = 3,
    max_iter: int = 200,
    rng: Seed = None,
) -> WorstCase:
    """A local maximum of a loss over the models near ``x`` that have its noise dimension.

    pymanopt's trust regions search the dense factor. The result is marked ``local``: its value
    is attained, so it is a lower bound on the true worst case.

    Parameters
    ----------
    x : FilteredGaussian
    loss : function of (mean, factor)
        Written with ``autograd.numpy``, for shapes ``(T, d)`` and ``(T*d, T*r)``. It must not
        change when the noise of a time is rotated; no function of ``factor @ factor.T`` does.
    radius : float
        The largest adapted Wasserstein distance from ``x``.
    n_init : int, default 3
        The number of starts. The first follows the gradient, and the others are random.
    max_iter : int, default 200
        The iterations allowed for each start. If the best start runs out of them, ``status`` says
        so, with a :class:`~adaptedgeom.ConvergenceWarning`.
    rng : int or numpy.random.Generator, optional

    Examples
    --------
    >>> import autograd.numpy as anp
    >>> def energy(mean, factor):
    ...     return anp.sum(mean**2) + anp.sum(factor**2)
    >>> worst = ag.stats.local_worst_case(ag.FilteredGaussian(np.eye(4)), energy, 1.0, rng=0)
    >>> round(worst.value, 6), worst.nominal, worst.local
    (9.0, 4.0, True)
    """
    from pymanopt.manifolds import Sphere  # not before, since pymanopt imports PyTorch if it can

    check_processes(x=x)
    if not callable(loss):
        raise TypeError(f"loss must be a function of (mean, factor), got {type(loss).__name__}.")
    radius, max_iter = number(radius, "radius", 0), integer(max_iter, "max_iter")
    mean, factor, random = x.mean, x.factor, generator(rng)
    n_init = count(n_init, "n_init", mean.size + factor.size)
    causal = np.kron(np.tri(x.n_times), np.ones((x.state_dim, x.noise_dim)))

    # Every model in the ball has a factor this close to x's. The ball of offsets is the projection
    # of a sphere, whose last coordinate and acausal entries are slack variables.
    def model_at(point: Array) -> tuple[Array, Array]:
        offset = radius * point / anp.sqrt(anp.sum(point**2))
        return (
            mean + offset[: mean.size].reshape(mean.shape),
            factor + causal * offset[mean.size : -1].reshape(factor.shape),
        )

    def loss_at(point: Array) -> Any:
        return _checked(loss(*model_at(point)))

    sphere = Sphere(mean.size + factor.size + 1)
    center = np.append(np.zeros(sphere.dim), 1.0)
    starts = random.normal(size=(n_init, sphere.dim + 1)) / np.sqrt(sphere.dim)
    nominal, slope = float(loss_at(center)), autograd.grad(loss_at)(center)
    if np.isfinite(slope).all() and slope.any():
        starts[0] = _START_NOISE * starts[0] + slope / np.linalg.norm(slope)
    ends = [_ascend(sphere, loss_at, start / np.linalg.norm(start), max_iter) for start in starts]
    ends.insert(0, (center, all(converged for _, converged in ends)))
    best, converged = max(ends, key=lambda end: loss_at(end[0]))
    if not converged:
        warn(
            f"the search for a worst case did not converge within max_iter={max_iter}. Its value "
            "is attained, but a nearby model may be worse. Raise max_iter, or smooth the loss.",
            ConvergenceWarning,
        )
    worst_mean, worst_factor = model_at(best)
    worst = FilteredGaussian(worst_factor, worst_mean, x.state_dim, names=x.names, times=x.times)
    status = Status.CONVERGED if converged else Status.MAX_ITER
    return WorstCase(worst, float(loss_at(best)), nominal, local=True, status=status)


def _ascend(
    sphere: Any, loss_at: Callable[[Array], Any], start: Array, max_iter: int
) -> tuple[Array, bool]:
    """Return the end of an ascent by trust regions, and whether the gradient vanishes there."""
    import pymanopt
    from pymanopt.optimizers import TrustRegions

    scale = np.linalg.norm(autograd.grad(loss_at)(start))
    if not np.isfinite(scale):
        raise ValueError("loss has a NaN or infinite gradient within the radius; make it smooth.")
    if scale == 0:
        return start, True
    cost = pymanopt.function.autograd(sphere)(lambda point: -loss_at(point) / scale)
    optimizer = TrustRegions(
        max_iterations=max_iter, max_time=np.inf, min_gradient_norm=_GRADIENT_TOLERANCE, verbosity=0
    )
    # By default pymanopt takes a second inner step even if the first is exact, and divides by zero.
    outcome = optimizer.run(pymanopt.Problem(sphere, cost), initial_point=start, mininner=0)
    return outcome.point, outcome.gradient_norm < _STALLED_GRADIENT


def _checked(value: Any) -> Any:
    if np.ndim(getval(value)) or not np.isfinite(getval(value)):
        raise ValueError(
            f"loss returned {getval(value)!r}; it must return one finite number for every model "
            "within the radius."
        )
    return value
