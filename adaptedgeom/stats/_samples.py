"""The least size of a sample of models."""

from collections.abc import Sequence

from adaptedgeom.processes._base import Process


def check_size(xs: Sequence[Process], name: str, least: int, purpose: str) -> None:
    """Refuse a sample that is too small."""
    if len(xs) < least:
        raise ValueError(
            f"{name} has {len(xs)} model{'s' * (len(xs) != 1)}, too few for {purpose}; give at "
            f"least {least}."
        )
