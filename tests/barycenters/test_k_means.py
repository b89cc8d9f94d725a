"""Lloyd's iteration, and the estimate of its time."""

from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from adaptedgeom.barycenters import _k_means
from adaptedgeom.barycenters._by_time import rough_seconds
from adaptedgeom.processes._family import Family
from tests.helpers import random_ar1


def test_groupings_of_equal_error_do_not_alternate_for_ever(rng):
    """Each new center is nearer to the other group, as rounding can make it among ties."""
    rounds = [[2.0, 1.0], [1.0, 2.0], [1.0, 2.0], [2.0, 1.0]]
    centers = [(SimpleNamespace(squared_distances=each), None) for each in rounds]
    with mock.patch.object(_k_means, "aligned_to_barycenter", side_effect=centers):
        error, labels = _k_means._lloyd(Family(random_ar1(rng, 2)), 2 - np.eye(2))
    assert (error, labels.tolist()) == (2, [0, 1])


def test_the_time_is_estimated_as_a_barycenter_for_each_group_and_start(rng):
    family = Family(random_ar1(rng, 6))
    with mock.patch.object(_k_means, "run_tasks", wraps=_k_means.run_tasks) as run:
        _k_means.k_means(family, 2, 3, 0, n_jobs=None, progress=False, names=("xs", "count"))
    assert run.call_args.kwargs["seconds"] == pytest.approx(6 * rough_seconds(family))
