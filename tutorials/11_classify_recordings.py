"""
Classify recordings
===================

From raw series to a cross-validated classifier, on two sets of the UEA and UCR time series archives
that ship with sktime. JapaneseVowels is from Kudo, Toyama and Shimbo: nine speakers say the same
vowels, as 12 channels of 7 to 29 frames. ItalyPowerDemand holds daily curves of electricity demand,
to be told apart by season. A third set, of muscle signals, ships with geomstats.
"""

# %%
# Who is speaking?
# ----------------
# The recordings are frames of unequal lengths. ``VARModels`` fits each, and uses the training
# labels to choose how to prepare them.
import matplotlib.pyplot as plt
from geomstats.datasets.utils import load_emg
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import ConfusionMatrixDisplay
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sktime.datasets import load_italy_power_demand, load_japanese_vowels

from adaptedgeom.learning import Distances, NearestBarycenter, TangentSpace, VARModels, recenter

train, speakers = load_japanese_vowels("train")
test, truth = load_japanese_vowels("test")

pipelines = {
    "tangent space": make_pipeline(VARModels(), TangentSpace(), LogisticRegression(max_iter=1000)),
    "nearest barycenter": make_pipeline(VARModels(), NearestBarycenter()),
    "nearest neighbour": make_pipeline(
        VARModels(), Distances(), KNeighborsClassifier(1, metric="precomputed")
    ),
}
scores = {name: cross_val_score(p, train, speakers, cv=3).mean() for name, p in pipelines.items()}
for name, score in scores.items():
    print(f"{name}: {score:.2f} in cross-validation")

# %%
# Only the winner sees the test set. These recordings are too short to pay for any lag, so the order
# comes out as 0, and each model is a mean and a covariance.
winner = max(scores, key=scores.get)
best = pipelines[winner].fit(train, speakers)
models = best[0]
print(f"order {models.order_}, whitened: {models.whiten_}, log size: {models.log_size_}")
shown = ConfusionMatrixDisplay.from_estimator(best, test, truth, cmap="Blues", colorbar=False)
shown.ax_.set_title(f"{winner}: test accuracy {best.score(test, truth):.2f}")

# %%
# Another session, or another person
# ----------------------------------
# Two people made four hand signs in two sessions each, with eight electrodes on the forearm. The
# electrodes never sit quite alike, so a classifier from one session does badly on the others.
# ``recenter`` gives every session the same mean covariance. It uses no signs, but it does see all
# of the test session's recordings, so it needs those before it can predict.
emg, size = load_emg(), 250
emg = emg.iloc[: len(emg) // size * size]
windows = emg.filter(regex=r"^c\d").to_numpy(float).reshape(-1, size, 8)
signs, sessions = (emg[column].to_numpy(str).reshape(-1, size) for column in ("label", "exp"))
kept = (signs == signs[:, :1]).all(axis=1) & (signs[:, 0] != "rest")
windows, signs, sessions = windows[kept], signs[kept, 0], sessions[kept, 0]

for name, X in ("as recorded", windows), ("recentred", recenter(windows, sessions)):
    first = sessions == "mg_s1"
    classifier = pipelines["nearest barycenter"].fit(X[first], signs[first])
    others = {
        session: f"{classifier.score(X[sessions == session], signs[sessions == session]):.2f}"
        for session in ("mg_s2", "rr_s1", "rr_s2")
    }
    print(f"From mg_s1, {name}: {others}")

# %%
# When this is the wrong tool
# ---------------------------
# A stationary model knows how a series moves, and not when. Daily demand differs between seasons
# by the hour at which it peaks, so a classifier on the 24 raw values does far better.
(days, seasons), (new_days, new_seasons) = (
    load_italy_power_demand(split, return_type="numpy2D") for split in ("train", "test")
)
for name, classifier in (
    ("dynamics", pipelines["tangent space"]),
    ("raw values", LogisticRegression()),
):
    print(f"Season from {name}: {classifier.fit(days, seasons).score(new_days, new_seasons):.2f}")

plt.show()
