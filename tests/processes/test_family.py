"""A family's cached columns, its groups, and its members as vectors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom.processes import _family
from adaptedgeom.processes._aligned import Aligned
from adaptedgeom.processes._family import Family
from tests.helpers import KINDS, dense, random_stationary, random_system


def test_columns_are_cached_once_and_only_if_they_fit(rng, monkeypatch):
    xs = [dense(random_system(rng, 20)) for _ in range(3)]
    monkeypatch.setattr(_family, "_CACHED_CHUNK_ENTRIES", 500)
    family = Family(xs, np.array([0.5, 0, 0.5])).cached()
    assert family.cached() is family
    assert_allclose(family.support().energies, [np.sum(x.factor**2) for x in xs[::2]])
    assert len(family.support()._cached_chunks) == len(family._cached_chunks) > 1
    monkeypatch.setattr(_family, "_MOST_CACHED_ENTRIES", 1000)
    assert Family(xs).cached()._cached_chunks is None


def test_cached_responses_are_as_short_as_their_rank(rng):
    [chunk] = Family([random_stationary(rng, n=60)] * 2).cached().distinct_columns()
    assert chunk.columns.shape[-1] <= 4


def test_the_size_of_a_group(rng):
    varying = [random_system(rng, 30, n=n, varying=True) for n in (3, 5)]
    assert [Family(varying).group_size(most) for most in (59, 60)] == [8, 60]
    assert Family([*varying, dense(varying[0])]).group_size(50) == 50
    assert Family([ag.models.ar(0.5, 1.0, 100)]).group_size(50) == 50
    assert Family([ag.models.ar(0.5, 1.0, 10**4)]).group_size(50) == 32
    assert [Family([random_stationary(rng)]).group_size(n) for n in (50, 500)] == [100, 768]


@pytest.mark.parametrize("kind", KINDS)
def test_logarithms_have_the_lengths_of_distances(rng, kind):
    xs = [KINDS[kind](rng) for _ in range(4)]
    family = Family(xs[1:]).cached()
    members = Aligned.to_member(family, 0)
    coefficients = np.array([0.9, 0.6, -0.2])
    point, process = members.combination(coefficients), members.process(coefficients)
    assert_allclose(process.mean, sum(c * x.mean for c, x in zip(coefficients, xs[1:])))
    expected = [ag.distance(x, process) ** 2 for x in xs[1:]]
    assert_allclose(Aligned(family, point).squared_distances, expected)
    assert_allclose(Aligned(family, point).gram.diagonal(), expected)
    vector = members.flat(point)
    assert_allclose(vector @ vector, ag.distance(process, process.transform(0.0)) ** 2)
    assert_allclose(members.flat(members.unflat(vector)), vector)


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_a_spread_is_judged_against_the_size(rng, scale):
    x = random_system(rng, 5).transform(scale, 1e3 * scale)
    for factor, expected in (1 + 1e-14, True), (1 + 1e-10, False):
        family = Family([x, x.transform(factor)]).cached()
        assert Aligned.to_member(family, 0).has_no_spread() == expected


def test_a_further_point_and_repeated_steps():
    family = Family([ag.models.ar(a, 1.0, 1000) for a in (0.1, 0.2, -0.1)]).cached()
    assert max(chunk.repeats for chunk in family.distinct_columns()) > 1
    members = Aligned.to_member(family, 0)
    point = members.combination(np.array([0, 0.25, 0.75]))
    vector = members.flat(point)
    assert_allclose(members.flat(members.unflat(vector)), vector)
    rows = np.hstack(list(members.logarithms(point)))
    assert_allclose(rows[3], 0.25 * rows[1] + 0.75 * rows[2], atol=1e-14)
    assert_allclose(rows[3], vector - members.flat(members.reference), atol=1e-14)
