"""Results print their main figures."""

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
