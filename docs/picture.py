"""Draws the picture at the top of the README. Run it from the repository's root."""

import matplotlib.pyplot as plt

import adaptedgeom as ag

hint, spread = 0.05, 1.0
hides = ag.FilteredGaussian([[hint, 0], [0, spread]])
tells = ag.FilteredGaussian([[hint, 0], [spread, 0]])

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
for ax, x, title in zip(
    axes, (hides, tells), ("Keeps its ending to itself", "Gives its ending away")
):
    paths = x.sample(40, rng=1)[..., 0]
    for path in paths:
        ax.plot([0, *path], color="C1" if path[0] > 0 else "C0", alpha=0.7, linewidth=1.2)
    ax.set(title=title, xticks=range(3), xticklabels=["start", "today", "tomorrow"], yticks=[])
    ax.spines[["left", "top", "right"]].set_visible(False)
for color, label in ("C1", "a little up today"), ("C0", "a little down today"):
    axes[0].plot([], color=color, label=label)
axes[0].legend(loc="upper left", frameon=False)
ordinary, adapted = ag.classical.wasserstein_distance(hides, tells), ag.distance(hides, tells)
figure.supxlabel(f"Wasserstein distance {ordinary:.2f}, adapted distance {adapted:.2f}")
figure.savefig("docs/picture.png", dpi=110, facecolor="white")
