"""
Adapted and classical barycenters
=================================

The ordinary Wasserstein distance may couple two paths with hindsight, and the adapted one may
not, so their barycenters differ. This redraws the experiments on autoregressions of Gunasingam,
Mattesini, Wiesel and Wong, *Adapted Wasserstein Barycenters of Gaussian Processes*.
"""

# %%
# Two steps, opposite coefficients
# --------------------------------
# Both inputs start with variance 1. The adapted barycenter is white noise. The classical one has
# the covariance diag(0.934, 1.199), so it does not even keep that common start.
import matplotlib.pyplot as plt

import adaptedgeom as ag
from adaptedgeom import plotting

pair = [ag.models.ar(a, 1.0, n_times=2) for a in (0.5, -0.5)]
for name, average in ("adapted", ag.barycenter), ("classical", ag.classical.wasserstein_barycenter):
    print(name, (average(pair).process.covariance().round(3) + 0).tolist())

# %%
# Ten AR(1) models
# ----------------
# Each coefficient comes with both signs. All cross products of the inputs are positive, so one
# common noise drives them all in the optimal coupling.
pairs = zip([0.92, 0.85, 0.75, 0.6, 0.5], [1.0, 1.3, 0.8, 1.5, 1.1])
xs = [ag.models.ar(sign * a, sigma, n_times=30) for a, sigma in pairs for sign in (1, -1)]
adapted, classical = ag.barycenter(xs).process, ag.classical.wasserstein_barycenter(xs).process
print(ag.diagnose(xs))
for name, x in ("adapted", adapted), ("classical", classical):
    print(f"First variance, {name}: {x.marginal_covariances()[0, 0, 0]:.4f}")

# %%
# With one seed, all paths in a panel are driven by the same noise.
styles = {"adapted": {"color": "k"}, "classical": {"color": "tab:red", "linestyle": "--"}}
figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for seed, ax in enumerate(axes):
    for x in xs:
        plotting.plot_paths(x, 1, rng=seed, color="silver", linewidth=0.8, ax=ax)
    for (name, style), x in zip(styles.items(), (adapted, classical)):
        plotting.plot_paths(x, 1, rng=seed, label=name, ax=ax, **style)
axes[0].legend()
figure.suptitle("Two draws of the ten inputs (grey) and of their barycenters")

# %%
# The adapted variance is the larger one at the first time, and the smaller one afterwards. The
# opposite signs cancel the covariance at odd lags in both barycenters.
figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, plot in zip(axes, (plotting.plot_variance, plotting.plot_covariance_with_start)):
    plot(xs, color="silver", linewidth=0.8, ax=ax)
    plot({"adapted": adapted}, ax=ax, **styles["adapted"])
    plot({"classical": classical}, ax=ax, **styles["classical"])
figure.suptitle("Second moments of the inputs (grey) and of the barycenters")

# %%
# That cancellation makes a checkerboard of the covariances, the factors and their differences.
figure, axes = plt.subplots(2, 2, figsize=(9, 7.5), layout="constrained")
for row, plot in zip(axes, (plotting.plot_covariance, plotting.plot_factor)):
    plot(adapted, ax=row[0]).set_title("adapted")
    plot(adapted, minus=classical, ax=row[1]).set_title("adapted minus classical")

plt.show()
