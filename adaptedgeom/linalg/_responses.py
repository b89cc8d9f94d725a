"""Impulse responses ``H F^j G`` of stable systems, as finite rows with the same inner products.

The first lags are written out. What follows them is either below rounding, or is replaced by a
square root of the stacked systems' Gramian, which doubling finds in logarithmically many steps.
Nothing is squared, so differences between responses keep their digits.
"""

from collections.abc import Sequence

import numpy as np

from adaptedgeom._arrays import EPS, Array, transpose
from adaptedgeom._limits import check_memory, check_overflow
from adaptedgeom.linalg._powers import squarings
from adaptedgeom.linalg._triangular import fewest_columns, shorten

_LEVELS = 4
#: Lags are produced in blocks of this many.
BLOCK = 2**_LEVELS
_NEGLIGIBLE = EPS / 4
_SMALL_STATE = 48


class Systems:
    """Stable systems of one size, in discrete time.

    ``transitions`` is ``(s, n, n)`` and ``observations`` is ``(s, d, n)``. Each of the ``loadings``
    ``(k, n, p)`` drives the system that ``which`` names.
    """

    def __init__(
        self, transitions: Array, loadings: Array, observations: Array, which: Array
    ) -> None:
        self.size, self.which = transitions.shape[-1], which
        self.powers = squarings(transpose(transitions).copy(), _LEVELS + 1)  # all transposed
        #: The outputs of one block for each state, ``(s, n, BLOCK * d)``.
        self.outputs = transpose(observations)
        for power in self.powers[:_LEVELS]:
            self.outputs = np.concatenate([self.outputs, power @ self.outputs], axis=-1)
        gramians = check_overflow(self.outputs) @ transpose(self.outputs)
        for power in self.powers[_LEVELS:-1]:
            gramians = gramians + power @ gramians @ transpose(power)
        self._gramians = gramians
        #: The norm of the whole response to each state, ``(s, n)``.
        self.reach = np.sqrt(np.abs(np.einsum("sii->si", gramians)))
        self._starts = check_overflow(transpose(loadings))[:, :, None]  # (k, p, blocks, n)
        self._tails = self._bound(self._starts)
        check_overflow(self._tails)
        #: The norm of each whole response, to a few digits at least, ``(k,)``.
        self.norms = np.maximum(
            np.sqrt(np.abs(self._energies(self._starts)[:, 0])), 1e-6 * self._tails[:, 0]
        )

    def for_each(self, by_system: Array) -> Array:
        """An array by system, made to broadcast against one by loading."""
        return by_system if len(by_system) in (1, len(self.which)) else by_system[self.which]

    def tails(self, n_blocks: int) -> Array:
        """Upper bounds on the norm of the responses from each block on, ``(k, n_blocks)``."""
        self._extend(n_blocks)
        return self._tails[:, :n_blocks]

    def start(self, block: int) -> Array:
        """The transposed states ``(k, p, n)`` at the first lag of a block."""
        self._extend(block + 1)
        return self._starts[:, :, block]

    def head(self, n_blocks: int, index: Array | slice = slice(None)) -> Array:
        """The transposed responses of the first blocks, ``(k, p, n_blocks * BLOCK * d)``."""
        self._extend(n_blocks)
        starts, outputs = self._starts[index, :, :n_blocks], self.outputs
        outputs = outputs if len(outputs) == 1 else self.for_each(outputs)[index]
        rows = starts.reshape(len(starts), -1, self.size) @ outputs
        return rows.reshape(*starts.shape[:2], -1)

    def _extend(self, n_blocks: int) -> None:
        while (known := self._starts.shape[2]) < n_blocks:
            level, later = _LEVELS + known.bit_length() - 1, np.zeros(self._starts.shape)
            if level < len(self.powers):
                flat = self._starts.reshape(len(later), -1, self.size)
                later = (flat @ self.for_each(self.powers[level])).reshape(later.shape)
                later[np.abs(later) < 1e-300] = 0
            self._starts = np.concatenate([self._starts, later], axis=2)
            self._tails = np.minimum.accumulate(
                np.hstack([self._tails, self._bound(later)]), axis=1
            )

    def _bound(self, states: Array) -> Array:
        """A share of the triangle inequality's bound allows for the Gramians' own rounding."""
        sums = (
            np.abs(states).reshape(len(states), -1, self.size)
            @ self.for_each(self.reach)[..., None]
        )
        crude = (sums.reshape(states.shape[:3]) ** 2).sum(axis=1)
        return np.sqrt(np.abs(self._energies(states)) + 1e-4 * crude)

    def _energies(self, states: Array) -> Array:
        weighted = states.reshape(len(states), -1, self.size) @ self.for_each(self._gramians)
        return np.einsum("kpbn,kpbn->kb", weighted.reshape(states.shape), states)


def short_responses(
    batches: Sequence[Systems], weights: Sequence[Array] | None = None, budget: float = 0.0
) -> tuple[list[Array], list[Array]]:
    """Rows ``(k, p, m)`` for each batch, and a bound on the norm that each response loses.

    Without a ``budget`` nothing is lost. With one, all responses may be cut at the same lag, where
    the sum of their squared losses times the ``weights`` is within it.
    """
    width, n_blocks = batches[0].outputs.shape[-1], 2
    while True:
        tails = [batch.tails(n_blocks) for batch in batches]
        alive = [tail > _NEGLIGIBLE * batch.norms[:, None] for batch, tail in zip(batches, tails)]
        states = np.sum([_states_of(batch, mask) for batch, mask in zip(batches, alive)], axis=0)
        # A square root costs the cube of the states, so it pays only where they are few.
        exact = states <= np.maximum(np.arange(n_blocks) * width / 4, _SMALL_STATE)
        enough = exact
        if weights is not None:
            enough = exact | (sum(w @ tail**2 for w, tail in zip(weights, tails)) <= budget)
        if enough.any():
            break
        n_blocks *= 2
    stop = max(int(enough.argmax()), 1)
    count = sum(batch.start(0)[..., 0].size for batch in batches)
    check_memory("the impulse responses", (count, 2 * stop * width), "Use fewer models at a time")
    rows = [batch.head(stop) for batch in batches]
    if not exact[stop]:
        return rows, [tail[:, stop] for tail in tails]
    if states[stop]:
        rest = _beyond(batches, [mask[:, stop] for mask in alive], stop)
        rows = [np.concatenate(parts, axis=-1) for parts in zip(rows, rest)]
    return rows, [np.zeros(len(tail)) for tail in tails]


def _states_of(batch: Systems, alive: Array) -> Array:
    """The number of states still in use at each block. Loadings of one system share them."""
    return batch.size * np.minimum(alive.sum(axis=0), len(batch.outputs))


def _beyond(batches: Sequence[Systems], alive: list[Array], stop: int) -> list[Array]:
    """Rows that stand for the responses from the block ``stop`` on."""
    used = [np.unique(batch.which[mask]) for batch, mask in zip(batches, alive)]
    scales = np.concatenate([batch.reach[index].ravel() for batch, index in zip(batches, used)])
    ends = np.cumsum([len(index) * batch.size for batch, index in zip(batches, used)])

    def by_batch(root: Array) -> list[Array]:
        parts = zip(batches, used, np.split(root, ends[:-1]))
        return [part.reshape(len(index), batch.size, root.shape[1]) for batch, index, part in parts]

    def moved(root: Array, level: int) -> Array:
        parts = [
            (batch.powers[level][index] @ part if level < len(batch.powers) else 0 * part)
            for batch, index, part in zip(batches, used, by_batch(root))
        ]
        return np.vstack([part.reshape(len(part) * part.shape[1], root.shape[1]) for part in parts])

    width = batches[0].outputs.shape[-1]
    root = np.vstack(
        [batch.outputs[index].reshape(-1, width) for batch, index in zip(batches, used)]
    )
    for bit in range(stop.bit_length()):  # first let the fast modes die, which lowers the rank
        root = moved(root, _LEVELS + bit) if stop >> bit & 1 else root
    for level in range(_LEVELS, max(len(batch.powers) for batch in batches)):
        later = moved(root, level)
        past_delays = 2**level >= max(batch.size for batch in batches)
        if (
            past_delays
            and (
                np.abs(later).max(axis=1, initial=0) * 2 ** (level / 2) <= _NEGLIGIBLE * scales
            ).all()
        ):
            break
        root = np.hstack([root, later])
        if len(root) > _SMALL_STATE:
            root = fewest_columns(root, 8 * EPS, scales)
        elif root.shape[1] > 128:
            root = shorten(root)
    root = shorten(root) if root.shape[1] > len(root) else root
    result = []
    for batch, index, mask, part in zip(batches, used, alive, by_batch(root)):
        rows = np.zeros((*batch.start(0).shape[:2], root.shape[1]))
        part = part if len(part) == 1 else part[np.searchsorted(index, batch.which[mask])]
        rows[mask] = batch.start(0)[mask] @ part
        result.append(rows)
    return result


def laguerre(transitions: Array, loadings: Array, rate: float, which: Array) -> tuple[Array, Array]:
    """The discrete system whose response lists a continuous one's Laguerre coefficients.

    The Laguerre functions of any ``rate`` are orthonormal, so all inner products are kept.
    """
    identity = np.eye(transitions.shape[-1])
    resolvents = np.linalg.inv(rate * identity - transitions)
    gains = np.sqrt(2 * rate) * (resolvents if len(resolvents) == 1 else resolvents[which])
    return resolvents @ (rate * identity + transitions), gains @ loadings


def from_laguerre(transition: Array, loading: Array, rate: float) -> tuple[Array, Array]:
    """The inverse of :func:`laguerre`, for one system."""
    identity = np.eye(len(transition))
    inverse = np.linalg.inv(identity + transition)
    return rate * (identity - 2 * inverse), np.sqrt(2 * rate) * inverse @ loading
