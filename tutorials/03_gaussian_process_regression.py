"""
Gaussian process regression models
==================================

Three kernels are fitted to the yearly flow of the Nile at Aswan, 1871 to 1970, from statsmodels'
public-domain ``nile`` data. Their predictions for the next twenty years are compared and averaged.
Two kernels are then interpolated, to predict at new times.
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
from sklearn.gaussian_process.kernels import RBF, Matern, RationalQuadratic, WhiteKernel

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
# are fitted to the years before and after 1921. The process halfway is read at any times and
# conditioned on noisy data, in time linear in their number. As a kernel, it goes back to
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
posterior = halfway.at(times).condition(seen.reindex(times).to_numpy(), noise=noise)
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
