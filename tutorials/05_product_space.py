"""
Learn in a product space
========================

Each item of this simulated data set has a direction, which is a point on the sphere, and a model
of its fluctuations over time. The four classes differ in one or in the other, so a classifier
needs both. Only stock geomstats is used on the product.
"""

# %%
# Simulate the items
# ------------------
# Each model is estimated from 200 paths, so it carries sampling error as well.
import matplotlib.pyplot as plt
import numpy as np
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.learning.mdm import RiemannianMinimumDistanceToMean
from geomstats.learning.pca import TangentPCA

import adaptedgeom as ag
from adaptedgeom.geometry import AdaptedFrechetMean, FilteredGaussianSpace

rng = np.random.default_rng(0)
classes = ["north, short memory", "north, long memory", "south, short memory", "south, long memory"]
labels = np.arange(120) % 4

space, sphere = FilteredGaussianSpace(n_times=6), Hypersphere(2)
coefs = np.where(labels % 2, 0.6, 0.2) + 0.05 * rng.normal(size=120)
models = space.to_point(
    [ag.FilteredGaussian.from_paths(ag.models.ar(a, 1.0, 6).sample(200, rng)) for a in coefs]
)
centers = np.where(labels[:, None] < 2, [1, 0, 0.5], [1, 0, -0.5])
directions = sphere.projection(centers + 0.15 * rng.normal(size=(120, 3)))

product = ProductManifold([space, sphere])
points = product.embed_to_product([models, directions])

# %%
# Classify
# --------
# Half of the items train, and the other half test. On our space alone, the certified mean can
# replace geomstats' gradient descent.
for name, manifold, data in [
    ("model", space, models),
    ("direction", sphere, directions),
    ("both", product, points),
]:
    classifier = RiemannianMinimumDistanceToMean(manifold)
    if manifold is space:
        classifier.mean_estimator = AdaptedFrechetMean(space)
    classifier.fit(data[:60], labels[:60])
    print(f"Accuracy from {name}: {np.mean(classifier.predict(data[60:]) == labels[60:]):.2f}")

# %%
# Look at the data
# ----------------
scores = TangentPCA(product, n_components=2).fit_transform(points)
figure, ax = plt.subplots(layout="constrained")
for label, name in enumerate(classes):
    ax.scatter(*scores[labels == label].T, label=name)
ax.set(xlabel="first component", ylabel="second component", title="Tangent PCA in the product")
figure.legend(loc="outside lower center", ncols=2)

plt.show()
