"""
Did US macroeconomic dynamics change in the mid-1980s?
======================================================

US output is known to have been calmer from about 1984, in the *Great Moderation*. This study asks
whether the joint dynamics of growth, inflation and the interest rate changed then, by how much,
and how sure fifty years of data can make us. The data are statsmodels' public-domain
``macrodata``, quarterly from 1959 to 2009.
"""

# %%
# From windows of data to processes
# ---------------------------------
# A five-year window has only 20 quarters, so the model is a VAR(1). Each process starts from zero
# and has no intercept: it describes two years of responses to shocks, and not the level that a
# window happened to end on. All variables are in percent a year.
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.api as sm

import adaptedgeom as ag
from adaptedgeom import plotting, stats

raw = sm.datasets.macrodata.load_pandas().data
data = pd.DataFrame(
    {"growth": 400 * np.log(raw.realgdp).diff(), "inflation": raw.infl, "interest": raw.tbilrate}
).set_index(pd.period_range("1959Q1", periods=len(raw), freq="Q"))[1:]
ahead = pd.RangeIndex(1, 9, name="quarters ahead")


def dynamics(first_year, n_years=5, cov=None):
    """The VAR(1) of a window, with its own shocks or with the given ones."""
    fit = sm.tsa.VAR(data.loc[str(first_year) : str(first_year + n_years - 1)]).fit(1)
    process = ag.models.var(fit.coefs, np.asarray(fit.sigma_u if cov is None else cov), n_times=8)
    return process.with_labels(names=data.columns, times=ahead)


# %%
# A first look, with overlapping windows
# --------------------------------------
# Neighbouring windows share four of their five years, so the dark band along the diagonal would
# appear in any data. The picture is a description, and a test on these 46 windows would count
# each year five times. It shows that the 1970s stand apart from all other times, as does the last
# window, which reaches the crisis of 2008.
years = range(1959, 2005)
_, ax = plt.subplots(figsize=(7, 6), layout="constrained")
plotting.plot_distances(ag.pairwise_distances(map(dynamics, years)), years, ax=ax)
ax.set(title="Five-year windows", xlabel="first year", ylabel="first year")

# %%
# A test, with disjoint windows
# -----------------------------
# Five disjoint windows fit on each side of 1984. They can be split in only 126 ways, so the exact
# p-value cannot be below 0.008.
starts = range(1959, 1984, 5), range(1984, 2009, 5)
before, after = ([dynamics(year) for year in side] for side in starts)
test = stats.permutation_test(before, after, n_resamples=9999, rng=0)
print(f"Before against after 1984: p = {test.pvalue:.3f}")

# %%
# How large is the change?
# ------------------------
# Five models are the fewest that the bootstrap accepts, so its bands are rough.
eras = {
    name: stats.bootstrap_barycenter(models, n_resamples=199, rng=0)
    for name, models in [("1959 to 1983", before), ("1984 to 2008", after)]
}
centers = [era.barycenter.process for era in eras.values()]
print(f"Distance between the barycenters: {ag.distance(*centers):.1f}")
for name, era in eras.items():
    print(f"{name}: 95% radius {era.radius:.1f}, certified: {era.certified}")

figure, axes = plt.subplots(1, 3, figsize=(10, 3.8), sharey=True, layout="constrained")
for i, (ax, variable) in enumerate(zip(axes, data.columns)):
    for (name, era), center in zip(eras.items(), centers):
        ax.plot(ahead, center.to_frame()["std", variable], label=name)
        ax.fill_between(ahead, era.std_band.low[:, i], era.std_band.high[:, i], alpha=0.2)
    ax.set(title=variable, xlabel=ahead.name)
axes[0].set(ylabel="standard deviation, % a year", ylim=0)
axes[2].legend()
figure.suptitle("The barycenter of each era, with pointwise 95% bands")

# %%
# The two eras as two recordings
# ------------------------------
# ``compare_recordings`` needs no windows. It fits one stationary model to each era, so the means
# count too, and its distance is per quarter. For all three variables it warns: a hundred quarters
# are too few for so slow a root. Growth alone has no such fault.
early, late = data.loc[:"1983"], data.loc["1984":]
for variables in list(data.columns), ["growth"]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        comparison = stats.compare_recordings(early[variables], late[variables], rng=0)
    print(", ".join(variables), comparison, *(each.message for each in caught), sep="\n  ")

# %%
# Smaller shocks, or another mechanism?
# -------------------------------------
# Giving every window the shocks of the whole sample leaves only the differences in propagation.
# The other rows check that the answer does not rest on the length of the windows.
pooled = sm.tsa.VAR(data).fit(1).sigma_u
rows = {}
for n_years in 4, 5, 6:
    sides = range(1984 - n_years, 1958, -n_years), range(1984, 2010 - n_years, n_years)
    rows[f"{n_years}-year windows"] = {
        name: stats.permutation_test(
            *([dynamics(year, n_years, cov) for year in side] for side in sides),
            n_resamples=9999,
            rng=0,
        ).pvalue
        for name, cov in [("p, own shocks", None), ("p, common shocks", pooled)]
    }
print(pd.DataFrame(rows).T.round(3))

plt.show()

# %%
# What the data support
# ---------------------
# The dynamics differ across 1984 at the 5% level, for each length of window. The clearest change
# is that the standard deviation of growth halved. Whether shocks also propagate differently is
# not settled: with common shocks, the p-value runs from 0.003 to 0.2 with the length of window.
# Taken as two recordings, the eras' growth differs too, by 1.0 to 2.6 points at 90% confidence.
#
# Four things limit the conclusion.
#
# - The samples are small. Each barycenter's confidence radius is of the size of the distance
#   between the two, so the size of the change is poorly known.
# - Disjoint windows are still neighbours in time. Slow drift would make them alike and the
#   p-values too small, so the test cannot tell a break from a drift.
# - The date 1984 comes from earlier studies of these same data, which flatters the test.
# - The 1960s resemble the later era more than they do the 1970s. A turbulent fifteen years is
#   as good a description as a lasting change.
