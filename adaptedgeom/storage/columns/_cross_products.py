"""The choice of the cheapest way to the cross products of many pairs of block columns."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from adaptedgeom.storage._stationary import StationaryStorage
from adaptedgeom.storage.columns._column_products import from_columns
from adaptedgeom.storage.columns._products import CrossProducts
from adaptedgeom.storage.columns._response_products import from_responses
from adaptedgeom.storage.columns._summed_lags import from_summed_lags
from adaptedgeom.storage.columns._time_invariant import TimeInvariant
from adaptedgeom.systems._recursion import LEAST_STATES_FOR_RECURSION


def cross_products(storages: Sequence[Any], n_first: int | None) -> Iterator[CrossProducts]:
    """Yield the cross products of the first ``n_first`` factors with the others, or of all pairs.

    They come in pieces that fit the processor's cache.
    """
    if isinstance(storages[0], StationaryStorage):
        if max(storage.state_size for storage in storages) < LEAST_STATES_FOR_RECURSION:
            return from_responses(storages, n_first)
        return from_columns(storages, np.arange(len(storages)), n_first)
    constant_loadings = TimeInvariant.may_serve(storages) and all(
        len(term.loading) == 1 or (term.loading == term.loading[0]).all()
        for storage in storages
        for term in storage.terms
    )
    if constant_loadings and (invariant := TimeInvariant.of(storages)):
        return from_summed_lags(invariant, n_first)
    return from_columns(storages, np.arange(len(storages)), n_first)
