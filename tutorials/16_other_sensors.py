"""
Compare recordings from other sensors
=====================================

Mount an accelerometer another way, and the same movement gives other numbers. ``shapes`` compares
models up to a rotation of their variables. The recordings are of the UEA archive's BasicMotions,
from a watch worn while standing, walking, running and playing badminton. Each is turned at random
here.
"""

# %%
# Turn each recording
# -------------------
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import special_ortho_group
from sktime.datasets import load_basic_motions

import adaptedgeom as ag
from adaptedgeom import shapes, stationary

X, activities = load_basic_motions("train", return_type="numpy3D")
X, activities = X[::2, :3].swapaxes(1, 2), activities[::2]
mountings = special_ortho_group.rvs(3, len(X), random_state=0)
turned = X @ mountings.swapaxes(1, 2)
models = [stationary.fit_var(recording, order=2) for recording in turned]

# %%
# Find a mounting
# ---------------
# The search is local, but here it reaches a distance of zero, which proves its result. The matrix
# then turns any other recording from that mounting back.
found = shapes.align(stationary.fit_var(X[5], order=2), models[5])
print(found.status.name, "and undone:", np.allclose(turned[5] @ found.matrix.T, X[5], atol=1e-4))

# %%
# Tell the activities apart
# -------------------------
figure, axes = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
for ax, name, distances in (
    (axes[0], "As turned", ag.pairwise_distances(models)),
    (axes[1], "Up to a rotation", shapes.pairwise_distances(models)),
):
    nearest = np.argsort(distances, axis=1)[:, 1]
    share = np.mean(activities[nearest] == activities)
    figure.colorbar(ax.imshow(distances, vmax=30), shrink=0.8)
    ax.set(title=f"{name}: nearest is right for {share:.0%}", xticks=[])
    ax.set_yticks(np.arange(2, 20, 5), activities[2::5])

# %%
# Average them
# ------------
# A plain average of unrelated axes partly cancels, and is too calm.
running = [x for x, activity in zip(models, activities) if activity == "running"]
for name, xs in (
    ("A typical recording", running),
    ("The plain barycenter", [ag.barycenter(running).process]),
    ("The shapes' barycenter", [shapes.barycenter(running).process]),
):
    print(f"{name} has variance {np.median([np.trace(x.autocovariance(0)) for x in xs]):.0f}")

plt.show()
