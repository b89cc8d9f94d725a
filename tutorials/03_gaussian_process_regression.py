"""
Gaussian process regression models
==================================

Three kernels are fitted to the yearly flow of the Nile at Aswan, 1871 to 1970, from statsmodels'
public-domain ``nile`` data. Their predictions for the next twenty years are compared and averaged.
Two kernels are then interpolated, to predict at new times. Last, a kernel with a season forecasts
the CO₂ at Mauna Loa, from Keeling and Whorf's record in statsmodels' public-domain ``co2`` data.
"""

# %%
# From scikit-learn to a process
# ------------------------------
# Each kernel has a white-noise term, so the predictions are of future measurements.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.api as sm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import (
    RBF,
    ExpSineSquared,
    Matern,
    RationalQuadratic,
    WhiteKernel,
)

import adaptedgeom as ag
from adaptedgeom import plotting, stationary

nile = sm.datasets.nile.load_pandas().data
future = pd.Index(np.arange(1971.0, 1991.0), name="year")
kernels = {
    "smooth": RBF(20.0),
    "rough": Matern(10.0, nu=0.5),
    "many scales": RationalQuadratic(5.0),
}
models = {}
for name, kernel in kernels.items():
    regressor = GaussianProcessRegressor(1.0 * kernel + WhiteKernel(), normalize_y=True)
    regressor.fit(nile[["year"]].to_numpy(), nile.volume)
    models[name] = ag.models.from_sklearn(regressor, future).with_labels(names="flow", times=future)

print(pd.DataFrame(ag.pairwise_distances(models.values()), list(models), list(models)).round(0))
result = ag.barycenter(models.values())
print(result)

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
axes[0].plot(nile.year[50:], nile.volume[50:], ".", color="grey", label="observed")
plotting.plot_fan(result.process, color="k", label="barycenter", ax=axes[0]).legend()
axes[0].set(title="Prediction with 50, 80 and 95% bands", ylabel="flow, $10^8$ m$^3$")
plotting.plot_covariance_with_start(models, ax=axes[1])
plotting.plot_covariance_with_start({"barycenter": result.process}, color="k", ax=axes[1])
axes[1].set_title("How long a surprise in 1971 lasts")

# %%
# Between two kernels
# -------------------
# A Matérn kernel is a stationary process in continuous time, so two of them have a geodesic. These
# are fitted to the years before and after 1921. The process halfway predicts at any times from
# noisy measurements, in time linear in their number. As a kernel, it goes back to
# scikit-learn, which agrees.
ends = []
for part in nile[nile.year < 1921], nile[nile.year >= 1921]:
    regressor = GaussianProcessRegressor(
        1.0 * Matern(5.0, nu=1.5) + WhiteKernel(), normalize_y=True
    )
    ends.append(stationary.from_sklearn(regressor.fit(part[["year"]].to_numpy(), part.volume)))
halfway = ag.geodesic(ends[0].process, ends[1].process)(0.5)
noise = (ends[0].noise + ends[1].noise) / 2

seen, times = nile.set_index("year").volume.iloc[::3], np.arange(1871, 1980, 0.25)
posterior = halfway.predict(seen, times, noise=noise)
check = GaussianProcessRegressor(stationary.to_sklearn(halfway), alpha=noise, optimizer=None)
check.fit(seen.index.to_numpy()[:, None], seen - halfway.mean[0])
same = np.allclose(check.predict(times[:, None]) + halfway.mean[0], posterior.mean[:, 0])
print("scikit-learn agrees:", same)

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
lags = np.linspace(0, 25, 101)
for name, x in {"early": ends[0].process, "halfway": halfway, "late": ends[1].process}.items():
    axes[0].plot(lags, x.autocovariance(lags).ravel(), label=name)
axes[0].set(title="The kernels", xlabel="years apart")
axes[0].legend()
plotting.plot_fan(posterior, ax=axes[1]).plot(seen, "k.")
axes[1].set(title="Given every third year", xlabel="year", ylabel="flow")

# %%
# A trend and a season
# --------------------
# The kernel for CO₂ has a smooth trend, a yearly season that slowly changes its shape, short swings
# and white noise. scikit-learn fits it to the monthly means up to 1996. It counts time in years, so
# the prediction for dates needs that unit. The last five years are held out.
co2 = sm.datasets.co2.load_pandas().data.co2.resample("MS").mean().dropna()
known, held_out = co2[:"1996"], co2["1997":]
years = ((known.index - known.index[0]) / pd.Timedelta("365.25D")).to_numpy()[:, None]
trend = 13.0 * Matern(90.0, nu=2.5) + 0.001 * Matern(1.5, nu=0.5) + WhiteKernel(1e-4)
season = 0.07 * Matern(280.0, nu=1.5) * ExpSineSquared(1.8, 1.0, periodicity_bounds="fixed")
regressor = GaussianProcessRegressor(trend + season, normalize_y=True).fit(years, known)
seasonal = stationary.from_sklearn(regressor)
forecast = seasonal.process.predict(known, held_out.index, seasonal.noise, unit="365.25D")
print(seasonal.process)

# %%
# The forecast is of the true concentration, and a held-out value is a measurement of it. So the
# score and the 90% band in the table include the noise, which the fan leaves out. The score is the
# CRPS in ppm, and lower is better. The forecast keeps the season's timing, but falls behind the
# fast rise of 1998, and all later months share that error.
low, high = forecast.quantile([0.05, 0.95], noise=seasonal.noise)[..., 0]
scores = pd.DataFrame(
    {
        "CRPS": forecast.crps(held_out, noise=seasonal.noise).ravel(),
        "within the 90% band": held_out.between(low, high),
    }
)
print(scores.groupby(scores.index.year).mean().round(2))

_, ax = plt.subplots(figsize=(10, 4), layout="constrained")
plotting.plot_fan(forecast, label="forecast", ax=ax)
ax.plot(known["1992":], ".", color="grey", label="known")
ax.plot(held_out, "k.", label="held out")
ax.set(title="CO₂ at Mauna Loa", xlabel="year", ylabel="ppm")
ax.legend()

# %%
# Without noise, the nugget is part of the model
# ----------------------------------------------
# A smooth path that is seen exactly gives its future away in its first few values. How quickly
# depends on the smallest eigenvalues of the covariance, so the adapted distance keeps changing as
# the nugget shrinks, while the ordinary Wasserstein distance settles. Set ``nugget`` to the
# variance of your measurement error; the library never adds one by itself.
times, nuggets, rows = np.linspace(0, 1, 50), 10.0 ** np.arange(-2, -11, -1), []
for nugget in nuggets:
    x, y = (ag.models.from_kernel(RBF(scale), times, nugget=nugget) for scale in (0.2, 0.3))
    rows.append([ag.distance(x, y) ** 2, ag.classical.wasserstein_distance(x, y) ** 2])

_, ax = plt.subplots(layout="constrained")
ax.semilogx(nuggets, rows, marker="o", label=["adapted", "ordinary"])
ax.set(xlabel="nugget", ylabel="squared distance", title="Length scales 0.2 and 0.3")
ax.legend()

plt.show()
