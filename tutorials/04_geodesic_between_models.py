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
from adaptedgeom import plotting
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
# The same in geomstats
# ---------------------
# ``FilteredGaussianSpace`` works on flat arrays, with batch axes. Its geodesics also continue
# beyond their ends.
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
