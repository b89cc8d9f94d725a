"""
Average fitted models
=====================

Fit a VAR(2) to each decade of US growth, inflation and interest rates, measure how far apart
their forecasts are, and average them. The data are statsmodels' public-domain ``macrodata``, which
Skipper Seabold compiled from FRED, at the Federal Reserve Bank of St. Louis.
"""

# %%
# One model for each decade
# -------------------------
# The distance adds the variables up, so all three are in percent a year; for other units there is
# ``x.transform``. Each process is the law of the twelve quarters that follow its decade, as the
# model forecasts it.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.api as sm

import adaptedgeom as ag
from adaptedgeom import plotting

raw = sm.datasets.macrodata.load_pandas().data
data = pd.DataFrame(
    {"growth": 400 * np.log(raw.realgdp).diff(), "inflation": raw.infl, "interest": raw.tbilrate}
).set_index(pd.period_range("1959Q1", periods=len(raw), freq="Q"))

ahead = pd.RangeIndex(1, 13, name="quarters ahead")
models = {}
for year in range(1960, 2010, 10):
    fit = sm.tsa.VAR(data.loc[str(year) : str(year + 9)]).fit(2)
    models[f"{year}s"] = ag.models.from_statsmodels(fit, n_times=12).with_labels(times=ahead)

distances = ag.pairwise_distances(models)
print("Adapted Wasserstein distances")
print(pd.DataFrame(distances, list(models), list(models)).round(1))

# %%
# The barycenter
# --------------
# No process has a smaller mean squared distance to the five than ``lower_bound``. The gap to the
# value that was found is what the certificate proves.
result = ag.barycenter(models)
print(f"\n{result}")
print(
    f"value {result.value:.6f}, lower bound {result.lower_bound:.6f}, certified: {result.certified}"
)
print(f"\nThe barycenter's forecast\n{result.process.to_frame().round(2)}")

# %%
# The thin lines are the decades' mean forecasts. The bands hold 50, 80 and 95 percent of the
# barycenter's paths at each time.
figure, axes = plt.subplots(2, 2, figsize=(9, 7), layout="constrained")
plotting.plot_distances(distances, list(models), ax=axes[0, 0])
for ax, variable in zip(axes.flat[1:], data.columns):
    plotting.plot_fan(result.process, variable=variable, color="k", label="barycenter", ax=ax)
    for decade, model in models.items():
        plotting.plot_fan(model, levels=[], variable=variable, linewidth=1, label=decade, ax=ax)
    ax.set_ylabel(f"{variable}, % a year")
figure.legend(*axes[1, 1].get_legend_handles_labels(), loc="outside lower center", ncols=6)
figure.suptitle("Five decades of VAR(2) forecasts, and their barycenter")
figure.savefig("demo.png", dpi=120)
print("\nSaved the figure as demo.png")
