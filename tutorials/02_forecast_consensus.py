"""
A consensus of competing forecasts
==================================

Four models forecast US inflation. A mixture of them would not be Gaussian, and averaging their
means and variances would lose how one quarter's surprise carries into the next. Their barycenter
is again a state-space model, with all of that in it. Does it forecast well? The data are
statsmodels' public-domain ``macrodata``.
"""

# %%
# Fit up to 2003, and forecast three years
# ----------------------------------------
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import logsumexp
from statsmodels.tools.sm_exceptions import ModelWarning

import adaptedgeom as ag
from adaptedgeom import plotting, stats

raw = sm.datasets.macrodata.load_pandas().data
quarters = pd.period_range("1959Q1", periods=len(raw), freq="Q", name="quarter")
inflation = pd.Series(raw.infl.to_numpy(), quarters, name="inflation").iloc[1:]


def fit_all(past):
    with warnings.catch_warnings():  # statsmodels comments on its starting values
        warnings.simplefilter("ignore", ModelWarning)
        warnings.filterwarnings("ignore", "Non-")
        return {
            "AR(1)": sm.tsa.AutoReg(past, lags=1).fit(),
            "AR(4)": sm.tsa.AutoReg(past, lags=4).fit(),
            "ARMA(1, 1)": sm.tsa.ARIMA(past, order=(1, 0, 1)).fit(),
            "local level": sm.tsa.UnobservedComponents(past, "local level").fit(disp=False),
        }


fits = fit_all(inflation.loc[:"2003Q4"])
models = {name: ag.models.from_statsmodels(fit, n_times=12) for name, fit in fits.items()}

# %%
# Weigh the models
# ----------------
# Here each weight is the inverse of the model's squared one-step error over the last ten years of
# the sample. Any other rule will do.
weights = {name: 1 / (fit.resid.iloc[-40:] ** 2).mean() for name, fit in fits.items()}
result = ag.barycenter(models, weights)
consensus = result.process
print(result)

spread = stats.frechet_variance(models, weights)
print(f"Spread due to means: {spread.means:.2f}, and to dynamics: {spread.dynamics:.2f}")

# %%
# Work with the answer
# --------------------
# Once 2004 is known, the consensus is updated without refitting anything. The average of 2005 is
# then a window, a running total and a change of scale.
updated = consensus.condition(inflation.loc["2004"])
average = updated.window(4, 8).cumsum().transform(1 / 4)
low, high = average.quantile([0.05, 0.95])[:, -1, 0]
print(
    f"Inflation in 2005: {low:.1f} to {high:.1f}%, and it was {inflation.loc['2005'].mean():.1f}%"
)

figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, x, title in zip(axes, (consensus, updated), ("At the end of 2003", "Given 2004")):
    plotting.plot_fan(x, realised=inflation.loc["2004":"2006"], color="k", label="mean", ax=ax)
    ax.set(title=f"{title}: 50, 80 and 95% bands", ylabel="inflation, % a year")
axes[0].legend()

# %%
# Allow for the disagreement
# --------------------------
# Average inflation over the three years is a cost, so its coefficients are negative. The ball
# around the consensus is just large enough to hold all four models.
radius = ag.pairwise_distances([consensus], models).max()
worst = stats.worst_case(consensus, payoff=-1 / 12, radius=radius, level=0.95)
print(f"95% quantile of average inflation: {worst.nominal:.2f}% under the consensus")
print(f"and at most {worst.value:.2f}% for any Gaussian model within {radius:.2f} of it")

# %%
# Out of sample
# -------------
# Every second year from 1974 to 2006, the models are refitted to the data so far and forecast the
# next eight quarters, so no two forecasts overlap. All combinations use equal weights. The log
# score is that of the whole path, per quarter, and higher is better. The CRPS scores each
# quarter by itself, in points of inflation, and lower is better; the mixture's is simulated. The
# data are the revised figures, not those known at the time.
scores, errors, ranked = [], [], []
for year in range(1974, 2008, 2):
    future = inflation.loc[str(year + 1) : str(year + 2)]
    fits = fit_all(inflation.loc[: str(year)])
    singles = {name: ag.models.from_statsmodels(fit, 8) for name, fit in fits.items()}
    forecasts = singles | {
        "adapted barycenter": ag.barycenter(singles).process,
        "classical barycenter": ag.classical.wasserstein_barycenter(singles).process,
    }
    score = {name: x.logpdf(future) for name, x in forecasts.items()}
    score["equal mixture"] = logsumexp([score[name] for name in singles], b=1 / len(singles))
    means = {name: x.mean[:, 0] for name, x in forecasts.items()}
    means["equal mixture"] = np.mean([means[name] for name in singles], axis=0)
    crps = {name: np.mean(x.crps(future)) for name, x in forecasts.items()}
    draws = np.sort(np.vstack([x.sample(5000, rng=year)[..., 0] for x in singles.values()]), axis=0)
    levels, misses = (np.arange(len(draws))[:, None] + 0.5) / len(draws), future.to_numpy() - draws
    ranked.append(crps | {"equal mixture": 2 * np.mean(misses * (levels - (misses < 0)))})
    scores.append(score)
    errors.append({name: np.mean((mean - future) ** 2) for name, mean in means.items()})

scores = pd.DataFrame(scores) / 8
lead = scores.sub(scores["adapted barycenter"], axis=0)
table = pd.DataFrame(
    {
        "log score": scores.mean(),
        "lead over adapted": lead.mean(),
        "its standard error": lead.sem(),
        "CRPS": pd.DataFrame(ranked).mean(),
        "RMSE": pd.DataFrame(errors).mean() ** 0.5,
    }
)
print(table.sort_values("log score", ascending=False).round(3).to_string())

# %%
# The mixture has the best log score and the best CRPS. The classical and the adapted barycenter
# come next, just ahead of every single model. The three combinations share their mean, and with it
# the least error. But with 17 forecasts no lead over the adapted barycenter, in either direction,
# reaches two standard errors. The case for it here is that it is one state-space model with the
# inputs' flow of information, and not that it forecasts better.
plt.show()
