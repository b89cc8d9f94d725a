"""Preparing a sample of models for a statistic."""

from adaptedgeom.processes._dense import DenseStorage
from adaptedgeom.processes._process import FilteredGaussian

_SHORT_PATH = 128


def check_size(xs: list[FilteredGaussian], name: str, least: int, purpose: str) -> None:
    """Refuse a sample that is too small."""
    if len(xs) < least:
        raise ValueError(
            f"{name} has {len(xs)} model{'s' * (len(xs) != 1)}, too few for {purpose}; give at "
            f"least {least}."
        )


def for_repeated_use(xs: list[FilteredGaussian]) -> list[FilteredGaussian]:
    """The same processes, with their factors formed once and for all if those are small."""
    if xs[0]._mean.size > _SHORT_PATH:
        return xs
    storages = (DenseStorage(x._storage.transposed_columns()) for x in xs)
    return [FilteredGaussian._from_parts(s, x._mean, x._labels) for s, x in zip(storages, xs)]
