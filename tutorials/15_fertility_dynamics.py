"""
How fertility dynamics vary with their level
============================================

Does fertility move differently in countries where it was high in 1960? Each country gets a model of
its yearly changes, and the models are then the sample. The data are the World Bank's total
fertility rates from 1960 to 2011, which ship with statsmodels.
"""

# %%
# One model for each country
# --------------------------
import matplotlib.pyplot as plt
import pandas as pd
import statsmodels.api as sm

import adaptedgeom as ag
from adaptedgeom import stationary, stats

table = sm.datasets.fertility.load_pandas().data.set_index("Country Name")
rates = table.loc[:, "1960":"2011"].dropna()
models = {
    country: stationary.fit_var(changes.to_numpy(), order=2)
    for country, changes in rates.diff(axis=1).iloc[:, 1:].iterrows()
}
level = rates["1960"].rename("births per woman in 1960")

# %%
# Look for outliers first
# -----------------------
# The median is not drawn away by a few odd fits, so they show in their distances from it.
middle = stats.median(models)
print("Furthest from the median:")
print(pd.Series(middle.distances, list(models)).nlargest(4).round(3).to_string())

# %%
# Regress the models on the level
# -------------------------------
# A prediction is a model, and ``closest_arma`` reads coefficients off it. Neighbouring countries
# are not independent, so the p-value is too small; the size of the effect says more.
fit = stats.regress(models, level)
print(f"R squared {fit.r_squared:.2f}, p = {fit.test(rng=0).pvalue:.3f}")
print(fit.summary(rng=0).round(3))
predictions = dict(zip((2.5, 4.5, 6.5), fit.predict([2.5, 4.5, 6.5])))
for births, x in predictions.items():
    nearest = stationary.closest_arma(x, 1)
    print(f"At {births}: drift {x.mean[0]:.3f} a year, persistence {nearest.coefs[0]:.2f}")

figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
fit.plot_effect(0, "mean", ax=axes[0]).set(title="The yearly drift", ylabel="births per woman")
fit.plot_effect(0, "autocorrelation", ax=axes[1]).set(title="Persistence", ylabel="autocorrelation")
ag.plotting.plot_impulse_response({f"{k} births": x for k, x in predictions.items()}, ax=axes[2])
axes[2].set_title("How long a surprise lasts")
plt.show()

# %%
# Where fertility was high, it fell faster, and its changes persist for longer. The level explains
# about a quarter of how the models differ. Some of that persistence may be the data's: yearly
# figures that are estimated between surveys are smoother than registered ones.
#
# The main ways in which the models differ
# ----------------------------------------
# Each country is a point, and each mode shows the models along one of the two axes.
pca = stats.principal_components(models, 2)
print("Shares of the variance:", pca.variance_ratio.round(2))

figure, axes = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
pca.plot(color_by=level, ax=axes[0]).set_title("The countries' models")
pca.plot_modes("covariance", ax=axes[1:])
plt.show()
