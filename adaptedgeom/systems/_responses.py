"""Impulse responses ``H F^j G`` of stable systems, in blocks of lags, with bounds on their tails.

A response is stored transposed, with one row for each of its ``p`` noises, and the ``d`` outputs of
each lag side by side. ``_shortening.py`` turns such responses into finite rows with the same inner
products.
"""

import numpy as np

from adaptedgeom._arrays import Array, pad_to, transpose
from adaptedgeom._limits import check_overflow
from adaptedgeom.linalg._rank import NEGLIGIBLE_TAIL, TINY
from adaptedgeom.systems._lyapunov import doubling_sum
from adaptedgeom.systems._powers import squarings

#: A block of lags takes this many squarings, which makes its products large enough for BLAS.
BLOCK_LEVELS = 4
#: Lags are produced in blocks of this many.
BLOCK = 2**BLOCK_LEVELS
#: A bound on an energy adds this fraction of the triangle inequality's, for the Gramian's rounding.
_GRAMIAN_ERROR = 1e-4
#: Where rounding has cancelled a norm, this fraction of its upper bound stands in for it.
_LEAST_NORM = 1e-6


class Systems:
    """Stable systems of one size, in discrete time.

    ``transitions`` is ``(s, n, n)`` and ``observations`` is ``(s, d, n)``. Each of the ``loadings``
    ``(k, n, p)`` drives the system that ``which`` names.
    """

    def __init__(
        self, transitions: Array, loadings: Array, observations: Array, which: Array
    ) -> None:
        self.size = transitions.shape[-1]
        self.which = which
        #: The transposes of ``F, F^2, F^4, ...``, each ``(s, n, n)``, until they vanish.
        self.powers = squarings(transpose(transitions).copy(), BLOCK_LEVELS + 1)
        #: The outputs of one block for each state, ``(s, n, BLOCK * d)``.
        self.outputs = transpose(observations)
        for power in self.powers[:BLOCK_LEVELS]:
            self.outputs = np.concatenate([self.outputs, power @ self.outputs], axis=-1)
        first_block = check_overflow(self.outputs) @ transpose(self.outputs)
        delays = self.powers[BLOCK_LEVELS:-1]
        gramians = doubling_sum(delays, first_block, [transpose(power) for power in delays])
        self._gramians = gramians  # of observability
        #: The norm of the whole response to each state, ``(s, n)``.
        self.state_norms = np.sqrt(np.abs(np.einsum("sii->si", gramians)))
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

    def significant(self, n_blocks: int) -> Array:
        """Mark the responses that are above rounding from each block on, ``(k, n_blocks)``."""
        return self.tails(n_blocks) > NEGLIGIBLE_TAIL * self.norms[:, None]

    def states_in_use(self, significant: Array) -> Array:
        """Bound the number of states behind the ``significant`` responses, for each block.

        Loadings that drive the same system count its states only once.
        """
        return self.size * np.minimum(significant.sum(axis=0), len(self.outputs))

    def for_each(self, by_system: Array) -> Array:
        """Index an array ``(s, ...)`` so that it broadcasts against the loadings' ``(k, ...)``."""
        return by_system if len(by_system) in (1, len(self.which)) else by_system[self.which]

    def tails(self, n_blocks: int) -> Array:
        """Bound the norm of the responses from each block on, ``(k, n_blocks)``."""
        self._extend(n_blocks)
        return self._tails[:, :n_blocks]

    def start(self, block: int) -> Array:
        """Return the transposed states ``(k, p, n)`` at the first lag of a block."""
        self._extend(block + 1)
        return self._starts[:, :, block]

    def head(self, n_blocks: int, index: Array | slice = slice(None), first: int = 0) -> Array:
        """Return the blocks from ``first`` up to ``n_blocks``, as ``(k, p, lags * d)``."""
        self._extend(n_blocks)
        starts = self._starts[index, :, first:n_blocks]
        outputs = self.outputs if len(self.outputs) == 1 else self.for_each(self.outputs)[index]
        rows = starts.reshape(len(starts), -1, self.size) @ outputs
        return rows.reshape(*starts.shape[:2], -1)

    def _extend(self, n_blocks: int) -> None:
        """Double the blocks whose first states and tails are known, up to ``n_blocks``."""
        while (known := self._starts.shape[2]) < n_blocks:
            level = BLOCK_LEVELS + known.bit_length() - 1  # this power skips all known blocks
            later = np.zeros(self._starts.shape)
            if level < len(self.powers):
                flat = self._starts.reshape(len(later), -1, self.size)
                later = (flat @ self.for_each(self.powers[level])).reshape(later.shape)
                later[np.abs(later) < TINY] = 0  # subnormal numbers are slow
            self._starts = np.concatenate([self._starts, later], axis=2)
            self._tails = np.minimum.accumulate(
                np.hstack([self._tails, self._bound(later)]), axis=1
            )

    def _bound(self, states: Array) -> Array:
        """Bound the norm of the responses to states ``(k, p, blocks, n)``, as ``(k, blocks)``."""
        sums = (
            np.abs(states).reshape(len(states), -1, self.size)
            @ self.for_each(self.state_norms)[..., None]
        )
        crude = (sums.reshape(states.shape[:3]) ** 2).sum(axis=1)
        return np.sqrt(np.abs(self._energies(states)) + _GRAMIAN_ERROR * crude)

    def _energies(self, states: Array) -> Array:
        """Return the squared norms of the responses to these states, from the Gramians."""
        weighted = states.reshape(len(states), -1, self.size) @ self.for_each(self._gramians)
        return np.einsum("kpbn,kpbn->kb", weighted.reshape(states.shape), states)


class ExplicitResponse:
    """One response that is given by its lags, with the methods of ``Systems``.

    ``lags`` is ``(p, n_lags, d)``, and ``rest`` bounds the norm of what follows.
    """

    def __init__(self, lags: Array, rest: float) -> None:
        n_noises, n_lags, d = lags.shape
        self.shape = (1, n_noises, BLOCK * d)
        self._rest = rest
        self._rows = lags.reshape(1, n_noises, -1)
        energies = np.add.reduceat(np.einsum("pld,pld->l", lags, lags), range(0, n_lags, BLOCK))
        self._tails = check_overflow(np.sqrt(np.cumsum(energies[::-1])[::-1]))
        self.norms = self._tails[:1]

    def tails(self, n_blocks: int) -> Array:
        return self._rest + pad_to(self._tails[None, :n_blocks], n_blocks)

    def significant(self, n_blocks: int) -> Array:
        return self.tails(n_blocks) > self._rest + NEGLIGIBLE_TAIL * self.norms

    def states_in_use(self, significant: Array) -> Array:
        """Return infinity until the response has decayed, since no states can stand for it."""
        return np.where(significant[0], np.inf, 0)

    def head(self, n_blocks: int, index: Array | slice = slice(None), first: int = 0) -> Array:
        width = self.shape[-1]
        return pad_to(
            self._rows[index, :, first * width : n_blocks * width], (n_blocks - first) * width
        )
