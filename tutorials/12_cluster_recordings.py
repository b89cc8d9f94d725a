"""
Cluster recordings, and see what each cluster does
==================================================

BasicMotions, from the UEA time series archive as sktime ships it, holds ten seconds of a
smartwatch's accelerometer and gyroscope at 10 Hz while its wearer stands, walks, runs or plays
badminton. The labels serve here only to judge the result.
"""

# %%
# Models and clusters
# -------------------
# Running has far more variance than standing, and would have the clusters to itself. With
# ``log_size``, the variance is one coordinate among the others.
import matplotlib.pyplot as plt
import numpy as np
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from sktime.datasets import load_basic_motions

from adaptedgeom import plotting
from adaptedgeom.learning import KMeans, TangentSpace, VARModels

recordings, activities = load_basic_motions(return_type="numpy3D")
models = VARModels(channels_first=True, log_size=True).fit_transform(recordings)
clusters = KMeans(n_clusters=4, random_state=0, n_init=4).fit(models)
print(f"Adjusted Rand index: {adjusted_rand_score(activities, clusters.labels_):.2f}")

# %%
# An embedding
# ------------
# Tangent vectors are ordinary features, so PCA draws the models and the centres on one map.
tangent = TangentSpace().fit(models)
pca = PCA(2, svd_solver="full").fit(tangent.transform(models))
points, middles = (pca.transform(tangent.transform(x)) for x in (models, clusters.cluster_centers_))

_, ax = plt.subplots(layout="constrained")
centres = {}
for j, centre in enumerate(clusters.cluster_centers_):
    members = clusters.labels_ == j
    names, counts = np.unique(activities[members], return_counts=True)
    centres[f"{j}: {counts.max()} of {members.sum()} {names[counts.argmax()]}"] = centre
    ax.scatter(*points[members].T, s=15, label=list(centres)[-1])
ax.scatter(*middles.T, c="k", marker="x", label="centres")
ax.set(title="Principal components of the tangent vectors")
ax.legend()

# %%
# What each centre does
# ---------------------
# A centre is a model like any other. Its spectrum shows the rhythm of the steps, and it can make up
# new recordings.
_, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
plotting.plot_autocorrelation(centres, 30, ax=axes[0]).set_title("Rhythm of the first channel")
plotting.plot_spectrum(centres, ax=axes[1]).set(title="Its spectrum", xlabel="cycles a sample")
for j, centre in enumerate(centres.values()):
    lifted = centre.select(0).transform(1.0, -centre.mean[0] - 3 * j)
    plotting.plot_paths(lifted.on_horizon(100), 1, rng=0, ax=axes[2])
axes[2].set(title="A sample of each centre", yticks=[])

plt.show()
