"""
When a barycenter needs more noise
==================================

Three scalar processes on two times each use one noise, in directions 120 degrees apart. With
weights close to equal, no process with one noise is their barycenter. The example is from
Gunasingam, Mattesini, Wiesel and Wong, *Adapted Wasserstein Barycenters of Gaussian Processes*.
"""

# %%
# Restricted and unrestricted
# ---------------------------
import matplotlib.pyplot as plt
import numpy as np

import adaptedgeom as ag
from adaptedgeom import plotting
from adaptedgeom.geometry import FilteredGaussianSpace

angles = 2 * np.pi * np.arange(3) / 3
xs = [ag.FilteredGaussian([[np.cos(a), 0], [np.sin(a), 0]]) for a in angles]
results = [ag.barycenter(xs, kind=kind) for kind in ("restricted", "unrestricted")]
print(*results, ag.diagnose(xs), sep="\n")

# %%
# A sweep of the weights
# ----------------------
# Each law is drawn as the ellipse of one standard deviation; one noise gives a line segment.
circle = np.array([f(np.linspace(0, 2 * np.pi, 200)) for f in (np.cos, np.sin)])


def axes_of(x):
    """The radii and the directions of the ellipse of a process on two times."""
    directions, radii, _ = np.linalg.svd(x.factor)
    return radii, directions


sweep = [(1, 0, 0), (0.6, 0.2, 0.2), (0.4, 0, 0.6), (0.45, 0.1, 0.45), (0.4, 0.2, 0.4), (1, 1, 1)]
figure, axes = plt.subplots(2, 3, figsize=(9, 7), sharex=True, sharey=True, layout="constrained")
for ax, weights in zip(axes.flat, sweep):
    result = ag.barycenter(xs, weights)
    for k, x in enumerate(xs):
        ax.plot(*np.outer(x.factor[:, 0], [-1, 1]), linewidth=1, label=f"input {k + 1}")
    radii, directions = axes_of(result.process)
    ax.plot(*(directions * radii) @ circle, color="k", linewidth=2.5, label="barycenter")
    title = f"weights {', '.join(f'{w:.2g}' for w in result.weights)}"
    ax.set(title=f"{title}\nradii {radii[0]:.4f}, {radii[1]:.4f}", aspect="equal")
    ax.set(xlabel="first value", ylabel="second value")
    ax.label_outer()
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4)

# %%
# Convergence
# -----------
# The paper's two iterations align the inputs to the current process and average them. On the left
# they take only a fifth of each step, from starts of value 2/3, with one noise and with two. They
# approach 5/9 and 1/2. On the right is the library's solver: it starts with one noise, finds that
# the certificate fails, and adds another.
figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
radius = (1 - 1 / np.sqrt(3)) / 2
for name, start, limit in [
    ("one noise", [[1 / 3, 0], [0, 0]], 5 / 9),
    ("two noises", radius * np.eye(2, 4), 1 / 2),
]:
    first = ag.FilteredGaussian(start)
    space = FilteredGaussianSpace(2, noise_dim=first.noise_dim, centered=True)
    point, points, values = space.to_point(first), space.to_point(xs), []
    for _ in range(20):
        values.append(space.metric.squared_dist(points, point).mean())
        point = space.metric.exp(0.2 * space.metric.log(points, point).mean(axis=0), point)
    [line] = axes[0].plot(values, marker=".", label=name)
    axes[0].axhline(limit, color=line.get_color(), linestyle="--", linewidth=1)
    print(f"{name}: from {values[0]:.4f} to {values[-1]:.4f}")
axes[0].set(xlabel="iteration", xticks=range(0, 20, 5), title="Damped iterations")
axes[0].set_ylabel("value (dashed: optimum)")
axes[0].legend()
for result in results:
    plotting.plot_convergence(result, ax=axes[1])
axes[1].set_title("ag.barycenter")

# %%
# Ranks and gaps by time
# ----------------------
# Unrelated factors need extra noise at most times. With more than 20 inputs, signs are no longer
# enumerated, so the restricted result is the best one found, and its gap is not closed.
rng = np.random.default_rng(0)
unrelated = [ag.FilteredGaussian(np.tril(rng.normal(size=(12, 12)))) for _ in range(25)]
unrestricted, restricted = ag.barycenter(unrelated), ag.barycenter(unrelated, kind="restricted")
print(unrestricted, restricted, sep="\n")
figure, axes = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
plotting.plot_ranks(unrestricted, ax=axes[0]).set_title("Unrestricted barycenter")
plotting.plot_gaps(restricted, ax=axes[1]).set_title("Restricted barycenter")

plt.show()
