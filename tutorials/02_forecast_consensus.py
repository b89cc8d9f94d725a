"""
A consensus of competing forecasts
==================================

Four models forecast US inflation. A mixture of them would not be Gaussian, and averaging their
means and variances would lose how one quarter's surprise carries into the next. Their barycenter
is again a state-space model, with all of that in it. The data are statsmodels' public-domain
``macrodata``.
"""

# %%
# Fit up to 2003, and forecast three years
# ----------------------------------------
import matplotlib.pyplot as plt
import pandas as pd
import statsmodels.api as sm

import adaptedgeom as ag
from adaptedgeom import plotting, stats

raw = sm.datasets.macrodata.load_pandas().data
quarters = pd.period_range("1959Q1", periods=len(raw), freq="Q", name="quarter")
inflation = pd.Series(raw.infl.to_numpy(), quarters, name="inflation").iloc[1:]
past = inflation.loc[:"2003Q4"]

fits = {
    "AR(1)": sm.tsa.AutoReg(past, lags=1).fit(),
    "AR(4)": sm.tsa.AutoReg(past, lags=4).fit(),
    "ARMA(1, 1)": sm.tsa.ARIMA(past, order=(1, 0, 1)).fit(),
    "local level": sm.tsa.UnobservedComponents(past, "local level").fit(disp=False),
}
models = {name: ag.models.from_statsmodels(fit, n_times=12) for name, fit in fits.items()}

# %%
# Weigh the models
# ----------------
# Here each weight is the inverse of the model's squared one-step error over the last ten years of
# the sample. Any other rule will do.
weights = [1 / (fit.resid.iloc[-40:] ** 2).mean() for fit in fits.values()]
result = ag.barycenter(models.values(), weights)
consensus = result.process
print(result)
print(pd.Series(result.weights, list(models)).round(2).to_string())
print("States of the consensus:", consensus.state_space.transition.shape[-1])

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
axes[0].plot(inflation.loc["2000":"2006"].to_timestamp(), ".-", color="grey", label="observed")
plotting.plot_fan(consensus, color="k", label="consensus", ax=axes[0]).legend()
axes[0].set(title="Forecast with 50, 80 and 95% bands", ylabel="inflation, % a year")
plotting.plot_variance(models, ax=axes[1])
plotting.plot_variance({"consensus": consensus}, color="k", linewidth=3, ax=axes[1])
axes[1].set_title("Uncertainty of each forecast")

# %%
# Where do they disagree?
# -----------------------
spread = stats.frechet_variance(models.values(), weights)
print(f"Spread due to means: {spread.means:.2f}, and to dynamics: {spread.dynamics:.2f}")

# %%
# Allow for that disagreement
# ---------------------------
# Average inflation over the three years is a cost, so its coefficients are negative. The ball
# around the consensus is just large enough to hold all four models.
radius = ag.pairwise_distances([consensus], models.values()).max()
worst = stats.worst_case(consensus, payoff=-1 / 12, radius=radius, level=0.95)
print(f"95% quantile of average inflation: {worst.nominal:.2f}% under the consensus")
print(f"and at most {worst.value:.2f}% for any Gaussian model within {radius:.2f} of it")

plt.show()
