"""Whether some successive models have one mean, and where it changes if not.

The statistic is a self-normalised scan. Each interval's mean is compared with that of the rest, and
the largest contrast is divided by von Neumann's variance, which comes from the differences of
neighbours and so is hardly raised by a change. Its null distribution comes from the wild bootstrap,
which keeps each model's spread.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from adaptedgeom._arrays import Array
from adaptedgeom.linalg._rank import RANK_TOLERANCE
from adaptedgeom.stats._permutations import null_distribution, random_signs
from adaptedgeom.stats._samples import centered, leading_eigenpairs

#: The scan uses at most this many principal components, so that its cost is linear in the models.
_MOST_COMPONENTS = 32
#: It needs none with less than this fraction of the variance, as they hardly move the statistic.
_NEGLIGIBLE_VARIANCE = 1e-4
#: The lengths and the starts of the inner intervals advance by this fraction of the length. One of
#: them then keeps about nine tenths of any episode's statistic.
_GRID_STEP = 0.1
#: A local variance is estimated from this many steps between neighbours.
_STEPS_FOR_A_SPREAD = 7
#: This many times the overall variance is added to it. With less, a short episode has no weight
#: and is seldom found. With more, a change of spread raises false alarms.
_ADDED_SPREAD = 2.0
#: Steps and episodes are balanced at this quantile, where tests at the usual level are decided.
_UPPER_QUANTILE = 0.95
#: The episodes' statistic is multiplied by at least this, which balances noise in a few hundred
#: models. A smaller factor comes from resampling a real episode, and would count against it.
_LEAST_SCALE = 0.6


class Segment:
    """The models from ``start`` to ``stop``, as coordinates around their own mean.

    Models that are not ``kept`` count for nothing, except towards ``min_size``.
    """

    def __init__(self, gram: Array, kept: Array, start: int, stop: int, min_size: int) -> None:
        self._start, self._size, self._min_size = start, stop - start, min_size
        self._kept = kept[start:stop]
        #: The number of kept models before each position, ``(size + 1,)``.
        self._counts = np.concatenate([[0], np.cumsum(self._kept)])
        self._coordinates = _coordinates(gram[start:stop, start:stop], self._kept)

    def best_split(self) -> tuple[float, int]:
        """Return the largest sum of squares between two sides, and where the second side starts."""
        splits = np.arange(self._min_size, self._size - self._min_size + 1)
        [explained] = self._between(self._coordinates[None], 0 * splits, splits)
        return float(explained.max()), self._start + int(splits[explained.argmax()])

    def best_interval(self) -> tuple[int, int, float]:
        """Return the ends of the interval that differs most, and the fraction that it explains."""
        starts, stops = self._intervals()
        [explained] = self._between(self._coordinates[None], starts, stops)
        best = explained.argmax()
        return self._start + int(starts[best]), self._start + int(stops[best]), explained[best]

    def test(self, block: int, n_resamples: int, rng: np.random.Generator) -> tuple[float, Array]:
        """Return the statistic and its null distribution, with one random sign for each block."""
        blocks = np.maximum(self._counts[1:] - 1, 0) // block
        if not self._coordinates.any() or blocks[-1] == 0:
            return 0.0, np.zeros(n_resamples)
        starts, stops = self._intervals()
        is_step = starts == 0
        firsts = np.searchsorted(blocks, range(blocks[-1] + 1))
        roots = np.sqrt(np.add.reduceat(self._kept.astype(int), firsts))[:, None]

        residuals = self._residuals()

        def statistics(signs: Array) -> Array:
            series = signs[:, blocks, None] * residuals
            series -= self._kept[:, None] * series.sum(axis=1, keepdims=True) / self._counts[-1]
            steps = np.diff(np.add.reduceat(series, firsts, axis=1) / roots, axis=1)
            variances = np.sum(steps**2, axis=(1, 2)) / (2 * blocks[-1])
            between = self._between(series, starts, stops)
            largest = [between[:, kind].max(axis=1, initial=0) for kind in (is_step, ~is_step)]
            return np.transpose(largest / np.maximum(variances, RANK_TOLERANCE))

        observed = statistics(np.ones((1, len(firsts))))
        entries = len(starts) * self._coordinates.shape[1]
        null = null_distribution(
            statistics, len(firsts), n_resamples, rng, entries_each=entries, draw=random_signs
        )
        combined = _with_equal_chances(np.concatenate([observed, null]))
        return float(combined[0]), combined[1:]

    def _residuals(self) -> Array:
        """Return the coordinates less a mean in which each counts by its local precision.

        Random signs give an exact test around the true mean. The plain mean is too far from it
        where a few models have a far wider spread.
        """
        own = self._coordinates[self._kept]
        steps = np.sum(np.diff(own, axis=0) ** 2, axis=1)
        local = uniform_filter1d(np.append(steps, steps[-1]), _STEPS_FOR_A_SPREAD)
        center = np.average(own, axis=0, weights=1 / (local + _ADDED_SPREAD * steps.mean()))
        return self._coordinates - self._kept[:, None] * center

    def _intervals(self) -> tuple[Array, Array]:
        """Return the starts and stops of all first parts, and of a grid of inner intervals."""
        least, last = self._min_size, self._size - self._min_size
        stops = [np.arange(least, last + 1)]
        starts, length = [0 * stops[0]], least
        while least + length <= last:
            step = max(1, int(_GRID_STEP * length))
            starts.append(np.arange(least, last - length + 1, step))
            stops.append(starts[-1] + length)
            length += step
        return np.concatenate(starts), np.concatenate(stops)

    def _between(self, series: Array, starts: Array, stops: Array) -> Array:
        """Return the sum of squares between each interval and the rest, ``(b, intervals)``.

        ``series`` is a batch of centred coordinates, ``(b, size, m)``.
        """
        sums = np.cumsum(np.pad(series, ((0, 0), (1, 0), (0, 0))), axis=1)
        inside, total = self._counts[stops] - self._counts[starts], self._counts[-1]
        differences = sums[:, stops] - sums[:, starts]
        squares = np.einsum("bim,bim->bi", differences, differences)
        return squares * total / np.maximum(inside * (total - inside), 1)


def _with_equal_chances(statistics: Array) -> Array:
    """Combine the statistics of the best step and the best episode, ``(draws, 2)``, into one.

    There are far more episodes than steps, so chance favours the best episode. It is scaled down
    until both reach the same upper quantile. All draws count alike, which keeps the test's level.
    """
    of_steps, of_episodes = np.quantile(statistics, _UPPER_QUANTILE, axis=0)
    scale = of_steps / of_episodes if of_episodes > of_steps else 1.0
    return np.maximum(statistics[:, 0], max(scale, _LEAST_SCALE) * statistics[:, 1])


def _coordinates(gram: Array, kept: Array) -> Array:
    """Return the kept models' principal components, with a total square of at most one.

    The other models are zero, and so are all if they differ only by rounding.
    """
    own = gram[np.ix_(kept, kept)]
    around_mean = centered(own, np.ones(len(own)) / max(len(own), 1))
    total = np.trace(around_mean)
    if total <= RANK_TOLERANCE * np.trace(own):
        return np.zeros((len(gram), 1))
    values, vectors = leading_eigenpairs(around_mean / total, min(len(own), _MOST_COMPONENTS))
    is_needed = values > _NEGLIGIBLE_VARIANCE * values[0]
    coordinates = np.zeros((len(gram), is_needed.sum()))
    coordinates[kept] = vectors[:, is_needed] * np.sqrt(values[is_needed])
    return coordinates
