"""The choice of an order and a preparation, by how well they serve the training targets."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.estimation._whitening import apply_filter, pooled_deviations, whitening_filter
from adaptedgeom.estimation._yule_walker import (
    Recording,
    Sample,
    complete_series,
    highest_order,
    lengths_of,
)
from adaptedgeom.learning._preparation import Fits, Preparation
from adaptedgeom.learning._validation import Validation

#: The orders that are tried besides Akaike's. Each lag brings ``d^2`` noisy features, so the order
#: that predicts best often separates worse than a lower one.
_LOW_ORDERS = (0, 1, 2, 4)
#: Models with up to this many states cost so little that they are always tried.
_CHEAP_STATES = 48
#: Larger ones are skipped once the scores have peaked above this value. Below it, a peak may be
#: noise. Akaike's order is tried in any case.
_CLEAR_SIGNAL = 0.3
#: A filter's lags are at most this fraction of a typical length, since so many values are lost.
_LONGEST_FILTER = 1 / 4


class Options(NamedTuple):
    """The settings to try, of which the first wins a tie. ``order`` is ``None`` if it is free."""

    order: int | None
    whitens: list[bool]
    scales: list[bool]
    log_sizes: list[bool]

    @property
    def has_choice(self) -> bool:
        """Whether there are several candidates. Whitening includes scaling."""
        scales = [] if all(self.whitens) else self.scales
        return self.order is None or max(map(len, (self.whitens, scales, self.log_sizes))) > 1


class _Signal:
    """The training series after one filter, with their moments found once for all orders."""

    def __init__(self, series: list[Recording], taps: Array | None, most_lags: int) -> None:
        self.series = series if taps is None else apply_filter(series, taps)
        self.taps, self.most_lags = taps, most_lags

    @functools.cached_property
    def sample(self) -> Sample:
        """The autocovariances up to the highest order."""
        return Sample(self.series, self.most_lags)

    @functools.cached_property
    def akaike(self) -> int:
        """The order that minimises Akaike's criterion, which charges 2 for each parameter."""
        return self.sample.best_order(np.full(len(self.series), 2.0))

    def usual_order(self, unfiltered: int) -> int:
        """Return Akaike's order, but at least that of the unfiltered series."""
        # A filter without memory only mixes the channels, which leaves Akaike's order as it is.
        has_memory = self.taps is not None and len(self.taps) > 1
        may_rise = has_memory and unfiltered < self.most_lags
        return max(unfiltered, self.akaike) if may_rise else unfiltered

    def prepared(self, order: int, options: Options) -> Iterator[tuple[Preparation, Fits]]:
        """Yield the fits at this order under each setting of the scales and the sizes."""
        fits = Fits.of(self.sample, order)
        scales = options.scales if self.taps is None else [False]
        for scale, log_size in itertools.product(scales, options.log_sizes):
            factors = 1 / pooled_deviations(self.sample) if scale else None
            preparation = Preparation(order, self.taps, factors, None)
            if log_size:
                sizes = preparation.finish(fits).sizes
                typical = float(np.median(sizes) or sizes.max() or 1)
                preparation = preparation._replace(typical=typical)
            yield preparation, preparation.finish(fits)


class _Candidate(NamedTuple):
    """A preparation, the training set's fits under it, and the compared series' scores."""

    preparation: Preparation
    fits: Fits
    scores: Array


def choose(
    series: list[Recording], options: Options, validation: Validation | None
) -> tuple[Preparation, Fits]:
    """Return the best preparation, and the training set's fits under it.

    The better Akaike's order predicts, the clearer a low one's gain must be to replace it.
    """
    raw, signals, usual = _signals(series, options, validation is not None)

    def best_at(order: int | None) -> _Candidate:
        """Return the best candidate of this order or, for ``None``, of each signal's usual one."""
        candidates = (
            _Candidate(preparation, fits, validation.scores(fits) if validation else np.zeros(1))
            for signal in signals
            for lags in [signal.usual_order(usual) if order is None else order]
            for preparation, fits in signal.prepared(lags, options)
        )
        return max(candidates, key=_score)

    best = best_at(options.order)
    if validation is not None and options.order is None:
        low = _climb(best_at, raw)
        best = low if validation.is_clear_gain(low.scores, best.scores) else best
    return best.preparation._replace(levels=raw.sample.means.mean(axis=0)), best.fits


def _signals(
    series: list[Recording], options: Options, labelled: bool
) -> tuple[_Signal, list[_Signal], int]:
    """Return the raw series, the filtered ones to try, and the given order or else Akaike's."""
    lengths, d = lengths_of(series), complete_series(series[:1])[0][0].shape[1]
    most = highest_order(lengths, d) if options.order is None else options.order
    raw, signals = _Signal(series, None, most), []
    usual = raw.akaike if options.order is None else options.order
    longest = min(usual, int(_LONGEST_FILTER * np.median(lengths)))
    # A filter without memory only mixes the channels, and amplifies no weak band of noise.
    spatial = [0] if labelled and options.order is None and d > 1 and longest else []
    for whiten in options.whitens:
        filters = [whitening_filter(raw.sample, lags) for lags in [longest, *spatial] if whiten]
        signals += [_Signal(series, taps, most) for taps in filters] or [raw]
    return raw, signals, usual


def _climb(best_at: Callable[[int], _Candidate], raw: _Signal) -> _Candidate:
    """Return the best of the low orders, trying no costly one after the scores have peaked."""
    best, rising, d = best_at(0), True, raw.sample.means.shape[1]
    for order in _LOW_ORDERS[1:]:
        promising = rising or _score(best) < _CLEAR_SIGNAL
        if order <= raw.most_lags and (order * d <= _CHEAP_STATES or promising):
            found = best_at(order)
            best, rising = max(best, found, key=_score), _score(found) > _score(best)
    return best


def _score(candidate: _Candidate) -> float:
    return float(candidate.scores.mean())
