"""Impulse responses ``H F^j G`` of stable systems, as finite rows with the same inner products.

The first lags are written out. What follows them is either below rounding, or is replaced by a
square root of the stacked systems' Gramian, which doubling finds in logarithmically many steps.
Nothing is squared, so differences between responses keep their digits.
"""

from collections.abc import Sequence

import numpy as np

from adaptedgeom._arrays import Array, pad_to, transpose
from adaptedgeom._limits import check_memory, check_overflow
from adaptedgeom.linalg._rank import NEGLIGIBLE_TAIL, SUM_ROUNDING, TINY
from adaptedgeom.linalg._triangular import WORTH_SHORTENING, fewest_columns, shorten
from adaptedgeom.systems._lyapunov import doubling_sum
from adaptedgeom.systems._powers import squarings

#: The squarings within one block of lags.
_LEVELS = 4
#: Lags are produced in blocks of this many.
BLOCK = 2**_LEVELS
#: Up to this many states, a square root of their Gramian is always cheap.
_SMALL_STATE = 48
#: A larger one is formed once this many rows have been written out for each state.
_ROWS_FOR_A_STATE = 4
#: The share of the triangle inequality's bound that allows for the Gramians' own rounding.
_GRAMIAN_ERROR = 1e-4
#: Where rounding has cancelled a norm, this share of its upper bound stands in for it.
_LEAST_NORM = 1e-6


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
        first_block = check_overflow(self.outputs) @ transpose(self.outputs)
        delays = self.powers[_LEVELS:-1]
        gramians = doubling_sum(delays, first_block, [transpose(power) for power in delays])
        self._gramians = gramians
        #: The norm of the whole response to each state, ``(s, n)``.
        self.reach = np.sqrt(np.abs(np.einsum("sii->si", gramians)))
        self._starts = check_overflow(transpose(loadings))[:, :, None]  # (k, p, blocks, n)
        self._tails = self._bound(self._starts)
        check_overflow(self._tails)
        #: The norm of each whole response, to a few digits at least, ``(k,)``.
        self.norms = np.maximum(
            np.sqrt(np.abs(self._energies(self._starts)[:, 0])), _LEAST_NORM * self._tails[:, 0]
        )

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of loadings and of noises, and the outputs of one block."""
        return *self._starts.shape[:2], self.outputs.shape[-1]

    def alive(self, n_blocks: int) -> Array:
        """Whether each response still counts from each block on, ``(k, n_blocks)``."""
        return self.tails(n_blocks) > NEGLIGIBLE_TAIL * self.norms[:, None]

    def states_in_use(self, alive: Array) -> Array:
        """At each block. Loadings of one system share them."""
        return self.size * np.minimum(alive.sum(axis=0), len(self.outputs))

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

    def head(self, n_blocks: int, index: Array | slice = slice(None), first: int = 0) -> Array:
        """The transposed responses of the blocks from ``first`` on, ``(k, p, lags * d)``."""
        self._extend(n_blocks)
        starts, outputs = self._starts[index, :, first:n_blocks], self.outputs
        outputs = outputs if len(outputs) == 1 else self.for_each(outputs)[index]
        rows = starts.reshape(len(starts), -1, self.size) @ outputs
        return rows.reshape(*starts.shape[:2], -1)

    def _extend(self, n_blocks: int) -> None:
        while (known := self._starts.shape[2]) < n_blocks:
            level, later = _LEVELS + known.bit_length() - 1, np.zeros(self._starts.shape)
            if level < len(self.powers):
                flat = self._starts.reshape(len(later), -1, self.size)
                later = (flat @ self.for_each(self.powers[level])).reshape(later.shape)
                later[np.abs(later) < TINY] = 0  # subnormal numbers are slow
            self._starts = np.concatenate([self._starts, later], axis=2)
            self._tails = np.minimum.accumulate(
                np.hstack([self._tails, self._bound(later)]), axis=1
            )

    def _bound(self, states: Array) -> Array:
        sums = (
            np.abs(states).reshape(len(states), -1, self.size)
            @ self.for_each(self.reach)[..., None]
        )
        crude = (sums.reshape(states.shape[:3]) ** 2).sum(axis=1)
        return np.sqrt(np.abs(self._energies(states)) + _GRAMIAN_ERROR * crude)

    def _energies(self, states: Array) -> Array:
        weighted = states.reshape(len(states), -1, self.size) @ self.for_each(self._gramians)
        return np.einsum("kpbn,kpbn->kb", weighted.reshape(states.shape), states)


class Written:
    """One response that is written out for as long as it counts, with the methods of ``Systems``.

    ``lags`` is ``(p, n_lags, d)``, and ``rest`` bounds the norm of what follows.
    """

    def __init__(self, lags: Array, rest: float) -> None:
        n_noises, n_lags, d = lags.shape
        self.shape, self._rest = (1, n_noises, BLOCK * d), rest
        self._rows = lags.reshape(1, n_noises, -1)
        energies = np.add.reduceat(np.einsum("pld,pld->l", lags, lags), range(0, n_lags, BLOCK))
        self._tails = check_overflow(np.sqrt(np.cumsum(energies[::-1])[::-1]))
        self.norms = self._tails[:1]

    def tails(self, n_blocks: int) -> Array:
        return self._rest + pad_to(self._tails[None, :n_blocks], n_blocks)

    def alive(self, n_blocks: int) -> Array:
        return self.tails(n_blocks) > self._rest + NEGLIGIBLE_TAIL * self.norms

    def states_in_use(self, alive: Array) -> Array:
        """It has no states that could stand for the rest, so it is written until it has faded."""
        return np.where(alive[0], np.inf, 0)

    def head(self, n_blocks: int, index: Array | slice = slice(None), first: int = 0) -> Array:
        width = self.shape[-1]
        return pad_to(
            self._rows[index, :, first * width : n_blocks * width], (n_blocks - first) * width
        )


def short_responses(
    batches: Sequence[Systems | Written],
    weights: Sequence[Array] | None = None,
    budget: float = 0.0,
) -> tuple[list[Array], list[Array]]:
    """Rows ``(k, p, m)`` for each batch, and a bound on the norm that each response loses.

    Without a ``budget`` nothing is lost. With one, all responses may be cut at the same lag, where
    the sum of their squared losses times the ``weights`` is within it.
    """
    width, n_blocks = batches[0].shape[-1], 2
    while True:
        tails = [batch.tails(n_blocks) for batch in batches]
        alive = [batch.alive(n_blocks) for batch in batches]
        states = np.sum([b.states_in_use(mask) for b, mask in zip(batches, alive)], axis=0)
        # A square root costs the cube of the states, so it pays only where they are few.
        exact = states <= np.maximum(np.arange(n_blocks) * width / _ROWS_FOR_A_STATE, _SMALL_STATE)
        enough = exact
        if weights is not None:
            enough = exact | (sum(w @ tail**2 for w, tail in zip(weights, tails)) <= budget)
        if enough.any():
            break
        n_blocks *= 2
    stop = max(int(enough.argmax()), 1)
    count = sum(batch.shape[0] * batch.shape[1] for batch in batches)
    check_memory("the impulse responses", (count, 2 * stop * width), "Use fewer models at a time")
    rows, losses = [batch.head(stop) for batch in batches], [tail[:, stop] for tail in tails]
    systems = {i: batch for i, batch in enumerate(batches) if isinstance(batch, Systems)}
    if exact[stop]:
        losses = [loss * (i not in systems) for i, loss in enumerate(losses)]
    if exact[stop] and states[stop]:
        rests = _Beyond(list(systems.values()), [alive[i][:, stop] for i in systems]).rows(stop)
        for i, rest in zip(systems, rests):
            rows[i] = np.concatenate([rows[i], rest], axis=-1)
        height = max(part.shape[-1] for part in rows)
        rows = [pad_to(part, height) for part in rows]
    return rows, losses


class _Beyond:
    """The responses that are still ``alive``, through a root with a row for each state."""

    def __init__(self, batches: Sequence[Systems], alive: list[Array]) -> None:
        self._batches, self._alive = batches, alive
        self._used = [np.unique(batch.which[mask]) for batch, mask in zip(batches, alive)]
        pairs = list(zip(batches, self._used))
        self._scales = np.concatenate([batch.reach[index].ravel() for batch, index in pairs])
        self._ends = np.cumsum([len(index) * batch.size for batch, index in pairs])
        self._first_block = np.vstack([b.outputs[i].reshape(-1, b.shape[-1]) for b, i in pairs])

    def rows(self, stop: int) -> list[Array]:
        """For each batch, rows that stand for its responses from the block ``stop`` on."""
        root = self._first_block
        for bit in range(stop.bit_length()):  # first let the fast modes die, which lowers the rank
            root = self._delayed(root, _LEVELS + bit) if stop >> bit & 1 else root
        root, result = self._doubled(root), []
        for batch, index, mask, part in zip(
            self._batches, self._used, self._alive, self._split(root)
        ):
            rows = np.zeros((*batch.shape[:2], root.shape[1]))
            part = part if len(part) == 1 else part[np.searchsorted(index, batch.which[mask])]
            rows[mask] = batch.start(0)[mask] @ part
            result.append(rows)
        return result

    def _doubled(self, root: Array) -> Array:
        """From the root of one block to that of all later lags, by doubling their number."""
        longest_delay = max(batch.size for batch in self._batches)
        for level in range(_LEVELS, max(len(batch.powers) for batch in self._batches)):
            later = self._delayed(root, level)
            sizes = np.abs(later).max(axis=1, initial=0) * 2 ** (level / 2)
            if 2**level >= longest_delay and (sizes <= NEGLIGIBLE_TAIL * self._scales).all():
                break
            root = np.hstack([root, later])
            if len(root) > _SMALL_STATE:
                root = fewest_columns(root, SUM_ROUNDING, self._scales)
            elif root.shape[1] > WORTH_SHORTENING:
                root = shorten(root)
        return shorten(root) if root.shape[1] > len(root) else root

    def _delayed(self, root: Array, level: int) -> Array:
        """By ``2 ** level`` lags."""
        parts = [
            (batch.powers[level][index] @ part if level < len(batch.powers) else 0 * part)
            for batch, index, part in zip(self._batches, self._used, self._split(root))
        ]
        return np.vstack([part.reshape(len(part) * part.shape[1], root.shape[1]) for part in parts])

    def _split(self, root: Array) -> list[Array]:
        parts = zip(self._batches, self._used, np.split(root, self._ends[:-1]))
        return [part.reshape(len(index), batch.size, root.shape[1]) for batch, index, part in parts]
