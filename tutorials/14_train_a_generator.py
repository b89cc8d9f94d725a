"""
Train a generator of paths
==========================

A generator turns noise into paths, and a loss says how unlike the data they are. The ordinary
Wasserstein distance compares whole paths, so it looks after whatever is large. The adapted one also
asks that the future become known at the same pace, however small the signs that give it away.
"""

# %%
# The data and the generator
# --------------------------
# A price is quiet until an announcement at time 6, and then jumps. The news leaks: from time 2 the
# price has already moved by a hundredth of the jump. The generator is a small neural network.
import autograd
import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
from autograd.misc.optimizers import sgd

import adaptedgeom as ag

T, rng = 10, np.random.default_rng(0)
times = np.arange(T)
shape = np.select([times >= 6, times >= 2], [1.0, 0.01])
data = shape * rng.normal(size=(2000, 1)) + 0.006 * rng.normal(size=(2000, T))
start = [0.1 * rng.normal(size=(16, 16)), 0.2 * rng.normal(size=(16, T))]


def generate(weights, n_paths):
    return anp.tanh(rng.normal(size=(n_paths, 16)) @ weights[0]) @ weights[1]


# %%
# Two losses
# ----------
# ``squared_dist_from_paths`` estimates the squared distance from a batch of paths, differentiably.
# It corrects for the size of the batch, which would otherwise shrink the generator's variance. A
# space with one time and ``T`` variables reveals the whole path at once, so its distance is the
# ordinary one.
spaces = {
    "adapted": ag.geometry.FilteredGaussianSpace(n_times=T),
    "Wasserstein": ag.geometry.FilteredGaussianSpace(n_times=1, state_dim=T),
}


def loss(space, paths):
    shape = (-1, space.n_times, space.state_dim)
    return space.squared_dist_from_paths(paths.reshape(shape), target_paths=data.reshape(shape))


def train(space):
    gradient = autograd.grad(lambda weights, step: loss(space, generate(weights, 64)))
    return sgd(gradient, start, num_iters=300, step_size=0.01)


samples = {"data": data} | {name: generate(train(s), 20_000) for name, s in spaces.items()}
for name in spaces:
    scores = ", ".join(f"{key} {loss(s, samples[name]):.3f}" for key, s in spaces.items())
    print(f"Trained on the {name} loss: {scores}")

# %%
# What each gets right
# --------------------
# The last row of a process's factor says how much of the last value each time's news settles. The
# Wasserstein loss gets nearer to the sizes, but hardly notices the leak, so a trading rule would
# behave quite differently on its paths. The adapted loss learns the leak, and pays for it with a
# start that is too loud. Where both matter, add the two losses.
figure, axes = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
for name, paths in samples.items():
    factor = ag.FilteredGaussian.from_paths(paths).factor
    known = np.cumsum(factor[-1] ** 2) / np.sum(factor[-1] ** 2)
    print(f"{name}: {known[5]:.0%} of the ending is known before the announcement")
    style = {"color": "k", "linestyle": "--", "zorder": 3} if name == "data" else {}
    axes[0].plot(np.linalg.norm(factor, axis=1), label=name, **style)
    axes[1].plot(known, **style)
axes[0].set(title="Standard deviation", xlabel="time", yscale="log")
axes[1].set(title="Share of the ending that is known", xlabel="time")
axes[0].legend()
plt.show()
