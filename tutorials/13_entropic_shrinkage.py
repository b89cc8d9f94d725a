"""
How epsilon shrinks the barycenter
==================================

Entropic regularisation makes the cost smooth and the coupling diffuse. The price is a barycenter
that is too calm, until it is only its mean. The divergence has no such bias, which makes it the
better loss.
"""

# %%
# From the adapted barycenter to the mean
# ---------------------------------------
# Late noise has few times left to act on, so it has the least energy, and it vanishes first.
import matplotlib.pyplot as plt
import numpy as np
import pymanopt
from pymanopt.manifolds import Euclidean

import adaptedgeom as ag
from adaptedgeom import entropic, plotting

xs = [ag.models.ar(a, sigma, n_times=20) for a, sigma in [(0.9, 1.0), (0.7, 1.3), (0.4, 0.8)]]
limit = entropic.barycenter(xs, epsilon=1.0).collapse_epsilon
print(f"The barycenter collapses at epsilon = {limit:.3f}")

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
curves = {"no regularisation": ag.barycenter(xs).process}
curves |= {f"epsilon = {e}": entropic.barycenter(xs, epsilon=e).process for e in (0.5, 2, 4, 5.5)}
plotting.plot_variance(curves, ax=axes[0]).set_title("The variance shrinks")
axes[0].legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=3)

epsilons = np.linspace(1e-6, 0.999, 30) * limit
results = [entropic.barycenter(xs, epsilon=epsilon) for epsilon in epsilons]
print("All certified:", all(result.certified for result in results))
axes[1].plot(epsilons, [result.process.marginal_covariances().sum() for result in results])
axes[1].axvline(limit, color="k", linestyle="--")
axes[1].set(title="Until nothing is left", xlabel="epsilon", ylabel="total variance")

# %%
# Fit a small model to a target
# -----------------------------
# Which AR(1) model is nearest to the barycenter, which is not one? Fitting by the cost inherits the
# shrinkage, and fitting by the divergence does not.
target = curves["no regularisation"]
space = ag.geometry.FilteredGaussianSpace(n_times=20, centered=True)
plane = Euclidean(2)


def fit(loss):
    @pymanopt.function.autograd(plane)
    def objective(parameters):
        return loss(space.from_state_space(parameters[0], parameters[1], 1.0))

    optimizer = pymanopt.optimizers.TrustRegions(verbosity=0)
    return optimizer.run(
        pymanopt.Problem(plane, objective), initial_point=np.array([0.5, 1.0])
    ).point


point = space.to_point(target)
for name, loss in {
    "squared distance": lambda p: space.metric.squared_dist(p, point),
    "divergence": lambda p: entropic.divergence(p, point, 1.0, space=space),
    "cost": lambda p: entropic.cost(p, point, 1.0, space=space),
}.items():
    print("By the {}: coefficient {:.2f}, sigma {:.2f}".format(name, *fit(loss)))

plt.show()
