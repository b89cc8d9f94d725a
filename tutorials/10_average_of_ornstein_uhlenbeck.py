r"""
Is the average of Ornstein-Uhlenbeck processes one itself?
==========================================================

Only if their rates agree. In continuous time and without a horizon, an Ornstein-Uhlenbeck process
is its kernel :math:`σ e^{-κu}`. Any two such kernels have a positive inner product, so one Brownian
motion drives them all, and the barycenter's kernel is their average
:math:`\sum_k λ_k σ_k e^{-κ_k u}`.
"""

# %%
# Three rates
# -----------
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize_scalar

import adaptedgeom as ag
from adaptedgeom import plotting, stationary

rates = np.array([0.2, 1.0, 5.0])
sigmas = np.sqrt(2 * rates)  # each has variance one
result = ag.barycenter([stationary.ornstein_uhlenbeck(*pair) for pair in zip(rates, sigmas)])
average = result.process
print(result)

lags = np.linspace(0, 8, 161)
formula = np.mean(sigmas * np.exp(-np.outer(lags, rates)), axis=1)
print("Kernel as in the formula:", np.allclose(average.impulse_response(lags).ravel(), formula))

# %%
# It is not Markov
# ----------------
# A stationary Gaussian process is Markov only if its autocorrelation is an exponential, which is a
# straight line in the second panel. The average is one coordinate of a diffusion with three states.
figure, axes = plt.subplots(1, 3, figsize=(11, 3.5), layout="constrained")
plotting.plot_impulse_response(result, lags[:61], color="k", ax=axes[0])
plotting.plot_autocorrelation(result, lags, color="k", ax=axes[1]).set(yscale="log", ylim=(1e-2, 1))
plotting.plot_spectrum(result, np.geomspace(0.005, 5), color="k", ax=axes[2]).set_xscale("log")
for ax, title in zip(axes, ("Kernels", "Not a straight line", "Spectra")):
    ax.set_title(title)


# %%
# How far from one?
# -----------------
# For each rate, the nearest volatility is a projection, so one search finds the nearest
# Ornstein-Uhlenbeck process. A second state removes most of what that leaves.
def nearest(rate):
    return stationary.ornstein_uhlenbeck(rate, 2 * rate * np.mean(sigmas / (rates + rate)))


found = minimize_scalar(lambda rate: ag.distance(nearest(rate), average), bounds=(0.2, 5))
size = np.sqrt(average.autocovariance(0).item())
print(f"Nearest Ornstein-Uhlenbeck process: rate {found.x:.2f}, off by {found.fun / size:.1%}")
print(f"With two states: off by {stationary.reduce(average, 2).distance / size:.1%}")

# %%
# With equal rates, only the volatilities are averaged.
same = ag.barycenter([stationary.ornstein_uhlenbeck(1.0, sigma) for sigma in (1, 2, 6)]).process
print("Equal rates:", ag.distance(same, stationary.ornstein_uhlenbeck(1.0, 3.0)) < 1e-12)

plt.show()
