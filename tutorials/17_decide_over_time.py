"""
Decide over time: which average to trust
========================================

Several models of a price disagree, and you must trade on one view. Each day you choose a position
from the prices so far. So what counts is what a view says about tomorrow given today, and not only
which paths it finds likely. Here the rule is solved under the adapted barycenter, the classical one
and the mixture, and each rule is then run in every input model.
"""

# %%
# The decision
# ------------
# A position :math:`h` gains :math:`g = h \\, ΔX` in a day, and is worth :math:`g - g^2 / 2`. The
# best one is the expected change over the expected squared change. A mixture first reweighs its
# models by how well they explain the prices so far.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import softmax

import adaptedgeom as ag

T, rng = 10, np.random.default_rng(0)


def worth(view, paths):
    """Of trading on a view, which is a list of equally likely models."""
    changes, drifts, squares, evidence = np.diff(paths, prepend=0), [], [], []
    for model in view:
        factor = model.in_own_filtration().factor
        noise = np.linalg.solve(factor, (paths - model.mean[:, 0]).T).T
        drifts.append(changes - noise * factor.diagonal())
        squares.append(drifts[-1] ** 2 + factor.diagonal() ** 2)
        scores = -(noise**2) / 2 - np.log(abs(factor.diagonal()))
        evidence.append(scores.cumsum(axis=1) - scores)
    beliefs = softmax(evidence, axis=0)
    gains = changes * (beliefs * drifts).sum(axis=0) / (beliefs * squares).sum(axis=0)
    return np.mean(np.sum(gains - gains**2 / 2, axis=1))


def compare(models):
    """For each input, each rule's worth as a share of what knowing that input would give."""
    views = {
        "adapted": [ag.barycenter(models).process],
        "classical": [ag.classical.wasserstein_barycenter(models).process],
        "mixture": models,
    }
    rows = []
    for truth in models:
        paths = truth.sample(4000, rng)[..., 0]
        rows.append(
            {name: worth(view, paths) / worth([truth], paths) for name, view in views.items()}
        )
    return pd.DataFrame(rows)


# %%
# Three kinds of disagreement
# ---------------------------
# In the first, all models say that the price returns to its level, at different speeds. In the
# others, a small move foretells a jump on day 7. The models differ on the day of that move, or they
# agree on the day and differ on the sizes. Each kind is drawn 20 times, with four models.
def reverting():
    return ag.models.ar(rng.uniform(0.0, 0.8), rng.uniform(0.5, 1.5), T)


def foretold_on_different_days():
    factor, day = 0.1 * np.tri(T), rng.integers(1, 6)
    factor[7:, day] += rng.uniform(0.5, 1.5)
    factor[7:, 7] += rng.uniform(0.2, 0.5)
    return ag.FilteredGaussian(factor)


def foretold_on_one_day():
    factor = 0.1 * np.tri(T)
    factor[3:, 3] = rng.uniform(0.02, 0.2)
    factor[7:, 3] += rng.uniform(0.5, 1.5)
    factor[7:, 7] += rng.uniform(0.2, 1.5)
    return ag.FilteredGaussian(factor)


figure, axes = plt.subplots(1, 3, figsize=(11, 3.5), layout="constrained")
for ax, draw in zip(axes, (reverting, foretold_on_different_days, foretold_on_one_day)):
    shares = pd.concat([compare([draw() for _ in range(4)]) for _ in range(20)], keys=range(20))
    by_family = shares.groupby(level=0).mean()
    lead = by_family.adapted - by_family.classical
    print(f"{draw.__name__}: adapted leads classical by {lead.mean():.3f} ± {lead.sem():.3f}")
    print(shares.agg(["mean", "min"]).round(2).to_string())
    ax.boxplot(shares)
    ax.set(title=draw.__name__.replace("_", " "), xticklabels=shares.columns)
axes[0].set_ylabel("share of the best worth")

# %%
# Who wins
# --------
# The mixture wins all three, as it must on average: it is the Bayes rule for these very inputs. It
# pays by carrying every model along, and it is not Gaussian. Between the two single models:
#
# - Where the inputs are alike, it hardly matters.
# - Where they agree on *when* the news comes, the adapted barycenter is a little better, and so is
#   its worst case. It keeps the sign and the jump on that day.
# - Where they disagree on when, it is much worse, worse even than not trading. It believes a share
#   of every model's sign, on every day, and grows too sure of the jump.
#
# So choose it for one model of inputs that share a calendar of news and differ in the amounts.
plt.show()
