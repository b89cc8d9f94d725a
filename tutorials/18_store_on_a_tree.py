"""
From fitted models to a decision: storage on a scenario tree
============================================================

A trader can store two units of copper, and buys or sells up to one a year. Three models of its
price are averaged, the barycenter becomes a scenario tree, and a linear programme finds the best
policy on that tree. Three usual ways to get scenarios are tried beside it. The prices are in
constant dollars for 1951 to 1975, from statsmodels' ``copper`` data, which it credits to Jeff
Gill's *Generalized Linear Models: A Unified Approach*.
"""

# %%
# Models, their barycenter, and its tree
# --------------------------------------
# Each model forecasts the next seven years. The tree spends its 64 leaves where news moves the path
# most, and no other tree of its branching is nearer to the barycenter.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import sparse
from scipy.optimize import linprog

import adaptedgeom as ag

T, CAPACITY, rng = 7, 2, np.random.default_rng(0)
prices = sm.datasets.copper.load_pandas().data.COPPERPRICE.rename("price")
prices.index = pd.RangeIndex(1951, 1976)
fits = [sm.tsa.ARIMA(prices, order=order).fit() for order in [(1, 0, 0), (2, 0, 0), (0, 0, 2)]]
x = ag.barycenter([ag.models.from_statsmodels(fit, T) for fit in fits]).process
tree = ag.stats.scenario_tree(x, n_leaves=64)
print(tree, tree.branching)
print(tree.to_frame().head(8).round(2))

ax = tree.plot()
ax.plot(prices.loc[1968:], ".-", color="grey")
ax.set(title="The price of copper, and a tree of its future", xlabel="year")


# %%
# The linear programme
# --------------------
# Each node has one decision: the stock to hold after that year's price is seen. The purchase is the
# change from the parent's stock. The store starts empty, and what is left at the end is worthless.
def solve(paths, probabilities, nodes):
    """Return the best expected profit on a tree, and the stock to hold at each node."""
    count = nodes.max() + 1
    children, parents = np.unique([nodes[:, 1:].ravel(), nodes[:, :-1].ravel()], axis=1)
    before = sparse.coo_array((np.ones(len(children)), (children, parents)), (count, count))
    purchases = sparse.eye(count) - before
    costs = np.bincount(nodes.ravel(), (probabilities[:, None] * paths).ravel())
    limits = sparse.vstack([purchases, -purchases]), np.ones(2 * count)
    best = linprog(purchases.T @ costs, *limits, bounds=(0, CAPACITY))
    return -best.fun, best.x


def profit(stocks, paths):
    """Return the mean profit of holding these stocks along these paths of the price."""
    return -np.mean(np.sum(np.diff(stocks, prepend=0) * paths, axis=1))


new = x.sample(20_000, rng)[..., 0]
promised, stock = solve(tree.paths[..., 0], tree.probabilities, tree.nodes)
rows = [("ours, by locate", promised, profit(stock[tree.nodes[tree.locate(new)]], new))]


# %%
# Three rivals with as many leaves
# --------------------------------
# A binomial tree has our branching, and moves each noise by plus or minus 1, which keeps the
# variance. A random tree draws the noise of each node. A fan is a set of sampled paths, so it
# branches only in the first year. The last two are drawn 20 times. A new path goes down a rival by
# taking, each year, the child whose price is nearest. Our tree is tried with that rule too.
def sampled_tree(branching):
    """Return the paths and the nodes of a tree whose nodes draw their own noise."""
    sizes = np.cumprod(branching)
    nodes = np.arange(sizes[-1])[:, None] * sizes // sizes[-1] + np.cumsum(sizes) - sizes
    return x.mean[:, 0] + rng.standard_normal(sizes.sum())[nodes] @ x.factor.T, nodes


def nearest_leaves(paths, branching):
    """Send the new paths down a tree, without looking ahead."""
    leaves, below = np.zeros(len(new), dtype=int), len(paths)
    for t, count in enumerate(branching):
        below //= count
        children = leaves[:, None] + below * np.arange(count)
        leaves += below * np.abs(paths[children, t] - new[:, [t]]).argmin(axis=1)
    return leaves


binomial = x.mean[:, 0] + (tree.paths - x.mean)[..., 0] / np.sqrt(2 / np.pi)
for name, paths in {"ours, by nearest price": tree.paths[..., 0], "binomial": binomial}.items():
    promised, stock = solve(paths, tree.probabilities, tree.nodes)
    stocks = stock[tree.nodes[nearest_leaves(paths, tree.branching)]]
    rows.append((name, promised, profit(stocks, new)))

n_leaves = len(tree.paths)
for name, branching in {"random tree": tree.branching, "fan": [n_leaves] + [1] * (T - 1)}.items():
    for _ in range(20):
        paths, nodes = sampled_tree(branching)
        promised, stock = solve(paths, np.full(n_leaves, 1 / n_leaves), nodes)
        rows.append((name, promised, profit(stock[nodes[nearest_leaves(paths, branching)]], new)))

fine = ag.stats.scenario_tree(x, n_leaves=4000)
promised, stock = solve(fine.paths[..., 0], fine.probabilities, fine.nodes)
rows.append(("ours, 4000 leaves", promised, profit(stock[fine.nodes[fine.locate(new)]], new)))

results = pd.DataFrame(rows, columns=["scenarios", "promised", "earned"])
print(results.groupby("scenarios", sort=False).agg(["mean", "std"]).round(1).to_string(na_rep=""))
print(f"Bound on the error of our promise: {np.sqrt(T) * tree.distance:.0f}")

_, ax = plt.subplots(layout="constrained")
for name, part in results.groupby("scenarios", sort=False):
    ax.plot(part.promised, part.earned, "o" if len(part) > 1 else "D", label=name)
ax.axline((0, 0), slope=1, color="grey", linewidth=1, label="promise kept")
ax.set(xlabel="promised profit", ylabel="profit on new paths", title="Promised and earned")
ax.legend()

# %%
# Who wins
# --------
# Our tree and the binomial one earn about the same, and much more than the sampled ones. Under
# ``locate``, ours also earns just what it promises. That is no accident: its prices are the means
# of the paths that reach each leaf, and this profit is linear in the price. The nearest price
# has no such guarantee, but earns more here, nearly as much as a far finer tree. The binomial tree
# promises a little too much. The random tree promises far too much, because its policy exploits the
# accidents of its few draws. The fan knows its whole future after the first year, so it promises
# the profit of a prophet, and earns the least.
#
# A purchase is at most one unit, so the profit is Lipschitz in the path with the constant
# :math:`\sqrt T`. That times the distance bounds how far our promise is from the best possible
# profit. The bound holds for every such problem, and is loose for this one. A tree also has less
# variance than its process, so a cost that punishes risk would come out too low on it. All paths
# here are drawn from the barycenter, so nothing is tested about the models of copper themselves.
plt.show()
