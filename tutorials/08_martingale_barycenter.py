"""
The martingale barycenter
=========================

Prices are often required to be martingales. The best martingale average projects each input
first and averages afterwards, as Gunasingam, Mattesini, Wiesel and Wong show in *Adapted
Wasserstein Barycenters of Gaussian Processes*. The other order can be worse.
"""

# %%
# Mean-reverting inputs
# ---------------------
# A martingale's response to a noise never decays, so each column of its factor is constant.
import matplotlib.pyplot as plt
import numpy as np

import adaptedgeom as ag
from adaptedgeom import plotting

xs = [ag.models.ar(a, sigma, n_times=20) for a, sigma in [(0.95, 1.0), (0.8, 1.5), (0.6, 2.0)]]
free, martingale = ag.barycenter(xs), ag.barycenter(xs, kind="martingale")
print(free, martingale, f"A martingale: {martingale.process.is_martingale()}", sep="\n")

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, result in zip(axes, (free, martingale)):
    plotting.plot_factor(result.process, vmin=-1.5, vmax=1.5, ax=ax)
    ax.set_title(f"{result.kind} barycenter")

# %%
# The projection is orthogonal: the squared distance to any martingale splits in two.
x, projected = xs[0], ag.martingale_projection(xs[0])
legs = ag.distance(x, projected) ** 2, ag.distance(projected, martingale.process) ** 2
print(f"{ag.distance(x, martingale.process) ** 2:.4f} = {legs[0]:.4f} + {legs[1]:.4f}")

# %%
# Projecting afterwards is worse
# ------------------------------
# These two processes respond to their one noise by (3, -1) and by (-1, 3). Their barycenter flips
# one sign and responds by (2, -2), which projects to zero. Yet both project to (1, 1).
pair = [ag.FilteredGaussian([[3, 0], [-1, 0]]), ag.FilteredGaussian([[-1, 0], [3, 0]])]
averaged = ag.barycenter(pair).process
candidates = {
    "project, then average": ag.barycenter(pair, kind="martingale").process,
    "average, then project": ag.martingale_projection(averaged),
}

figure, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
ax.axline((0, 0), slope=1, color="silver", label="martingales")


def draw(x, **style):
    """A response and its negative are the same process."""
    ax.plot(*np.outer(x.factor[:, 0], [-1, 1]), markersize=9, linestyle="none", **style)


draw(pair[0], marker="o", label="first input")
draw(pair[1], marker="o", label="second input")
draw(averaged, marker="s", color="k", label="unrestricted barycenter")
for name, candidate in candidates.items():
    value = np.mean(ag.pairwise_distances(pair, [candidate]) ** 2)
    print(f"{name}: value {value:.4g}")
    draw(candidate, marker="D", label=f"{name}: {value:.4g}")
ax.set(xlabel="response at the first time", ylabel="response at the second time", aspect="equal")
ax.set_title("Each process is a pair of opposite points")
figure.legend(loc="outside right center")

plt.show()
