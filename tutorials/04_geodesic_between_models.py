"""
Interpolate between two fitted models
=====================================

A geodesic turns one model into another at constant speed. Here the ends are models of the US
interest rate from before and after 1984, fitted to statsmodels' public-domain ``macrodata``.
"""

# %%
# The shortest path
# -----------------
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.api as sm

import adaptedgeom as ag
from adaptedgeom import plotting, stationary
from adaptedgeom.geometry import FilteredGaussianSpace

raw = sm.datasets.macrodata.load_pandas().data
ahead = pd.RangeIndex(1, 21, name="quarters ahead")
early, late = (
    ag.models.from_statsmodels(sm.tsa.AutoReg(rate.to_numpy(), lags=2).fit(), 20).with_labels(
        names="interest", times=ahead
    )
    for rate in (raw.tbilrate[raw.year < 1984], raw.tbilrate[raw.year >= 1984])
)
path = ag.geodesic(early, late)
print(f"Length {path.length:.3f}, unique: {path.is_unique}")
print(
    "Distance from the start:", [round(ag.distance(early, path(u)), 3) for u in (0.25, 0.5, 0.75)]
)

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
plotting.plot_geodesic(path, "mean", ax=axes[0])
plotting.plot_geodesic(path, "std", ax=axes[1])
figure.suptitle("From the forecast made in 1983 (0) to the one made in 2009 (1)")

# %%
# The midpoint is not an autoregression with averaged coefficients. It averages the two responses
# to each shock, so it keeps the states of both ends.
print(
    "States at the start and halfway:",
    *(x.state_space.transition.shape[-1] for x in (early, path(0.5))),
)

# %%
# Back to a familiar model
# ------------------------
# Without a horizon, the ends are two dynamics of the rate's quarterly change. The geodesic goes on
# beyond them, up to its ``limits``. ``closest_arma`` reads coefficients off each point, and says
# how much that loses.
quarters = pd.period_range("1959Q1", periods=len(raw), freq="Q")
changes = raw.tbilrate.set_axis(quarters).diff().dropna()
ends = [stationary.fit_var(part, order=1) for part in (changes[:"1983"], changes["1984":])]
dynamics = ag.geodesic(*ends, extrapolate=True)
print("Limits: {:.2f} to {:.2f}".format(*dynamics.limits))
for u, x in zip((0, 0.5, 1, 1.3), dynamics([0, 0.5, 1, 1.3])):
    found = stationary.closest_arma(x, p=1)
    sigma = found.cov.item() ** 0.5
    print(f"u = {u}: AR(1) with {found.coefs[0]:.2f}, sigma {sigma:.2f}, {found.distance:.3f} away")

# %%
# Any of them also runs on data in statsmodels, with its likelihood and its dated forecasts.
results = stationary.to_statsmodels(dynamics(0.5), changes)
print(f"Halfway: log-likelihood {results.llf:.1f}")
print(results.forecast(2).round(3).to_string())

# %%
# The same in geomstats
# ---------------------
# ``FilteredGaussianSpace`` works on flat arrays, with batch axes.
space = FilteredGaussianSpace(n_times=20, names=early.names, times=ahead)
start, end = space.to_point([early, late])
shares = [0.0, 0.5, 1.0, 1.3]
points = space.metric.geodesic(start, end)(np.array(shares))
print("The two midpoints agree:", ag.distance(space.to_process(points[1]), path(0.5)) < 1e-9)

_, ax = plt.subplots(layout="constrained")
labelled = {f"share {u:g}": x for u, x in zip(shares, space.to_process(points))}
plotting.plot_covariance_with_start(labelled, ax=ax)
ax.set_title("Interpolation, and extrapolation to 1.3")

plt.show()
