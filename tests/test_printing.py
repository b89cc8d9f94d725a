"""Results print their main figures."""

import re

import pytest

import adaptedgeom as ag

X, Y = (ag.FilteredGaussian([[sigma]]) for sigma in (1.0, 3.0))


@pytest.mark.parametrize(
    ("make", "text"),
    [
        (lambda: ag.couple(X, Y), "BicausalCoupling(cost=4)"),
        (lambda: ag.geodesic(X, Y), "Geodesic(length=2)"),
        (lambda: ag.spline({2: X, 5: Y}), "Spline(2 knots from 2.0 to 5.0)"),
        (lambda: ag.entropic.couple(X, Y, 1e12), "EntropicCoupling(cost=10, information="),
        (lambda: ag.entropic.barycenter([X, Y], epsilon=1.0), "EntropicBarycenterResult(kind="),
        (lambda: ag.stats.principal_components([X, Y], 1), "2 models, variance_ratio=[1.0])"),
    ],
)
def test_the_main_figures_are_shown(make, text):
    assert text in repr(make())


SAMPLE = [ag.FilteredGaussian([[1 + k / 7]], k**0.5) for k in range(8)]


@pytest.mark.parametrize(
    "make",
    [
        lambda: ag.stats.frechet_variance(SAMPLE),
        lambda: ag.stats.median(SAMPLE),
        lambda: ag.stats.regress(SAMPLE, range(8), bandwidth=7 / 3),
        lambda: ag.stats.regress(SAMPLE, range(8)).test(None, 66, 0),
        lambda: ag.stats.principal_components(SAMPLE, 2),
        lambda: ag.stats.change_points(SAMPLE, 0.5, 3, 1, 66, 0),
        lambda: ag.stats.bootstrap_barycenter(SAMPLE, n_resamples=19, rng=0),
        lambda: ag.stats.barycentric_coordinates(Y, SAMPLE),
        lambda: ag.stats.reduce_scenarios(SAMPLE, 7, rng=0),
        lambda: ag.stats.scenario_tree(X, 3),
        lambda: ag.stats.worst_case(X, [1.0], 1 / 3),
    ],
)
def test_statistics_print_on_one_line_with_three_digits(make):
    text = repr(result := make())
    assert re.fullmatch(rf"{type(result).__name__}\([^<\n]{{9,110}}\)", text)
    assert re.search(r"\d\.\d", text) and not re.search(r"[1-9]\.?\d\.?\d\.?\d", text)


def test_a_long_array_is_cut_short():
    text = repr(ag.stats.reduce_scenarios(SAMPLE, 7, rng=0))
    assert "weights=[0.25, 0.125, 0.125, 0.125, 0.125, 0.125, ...]" in text
