import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from geomstats.learning.pca import TangentPCA
from numpy.testing import assert_allclose

import adaptedgeom as ag
from adaptedgeom import stats
from adaptedgeom.learning import TangentSpace
from tests.helpers import KINDS, rotated, workload


@pytest.mark.parametrize("count", [12, 300])
def test_against_geomstats(rng, count):
    xs = workload("similar", count, 4, 2)
    pca, space = (
        stats.principal_components([rotated(x, rng) for x in xs], 3),
        ag.geometry.FilteredGaussianSpace(4, 2),
    )
    expected = TangentPCA(space, 3)
    scores = expected.fit_transform(space.to_point(xs), base_point=space.to_point(pca.center))
    assert_allclose(pca.variance_ratio, expected.explained_variance_ratio_, rtol=1e-6)
    assert_allclose(np.abs(pca.scores), np.abs(scores), atol=1e-6)
    assert_allclose(stats.principal_components(xs, 3).scores, pca.scores, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_scores_modes_and_limits(rng, kind):
    xs, weights = {k: KINDS[kind](rng) for k in "abcde"}, rng.uniform(1, 2, 5)
    pca = stats.principal_components(xs, 4, weights)
    assert pca.variances.sum() == pytest.approx(ag.barycenter(xs, weights).value)
    assert_allclose(pca.transform(xs), pca.to_frame().loc[list(xs)], atol=1e-5)
    for limit in pca.limits[1][np.isfinite(pca.limits[1])]:
        length = abs(limit) * pca.variances[1] ** 0.5
        [mode] = pca.mode(1, [0.99 * limit])
        assert ag.distance(mode, pca.center) == pytest.approx(0.99 * length)
        assert_allclose(
            pca.transform([mode])[0], 0.99 * length * np.sign(limit) * np.eye(4)[1], atol=1e-4
        )
        with pytest.warns(UserWarning, match="folds back"):
            assert ag.distance(pca.mode(1, 1.3 * limit), pca.center) < 1.3 * length * (1 - 1e-7)
    assert "%" in pca.plot().get_xlabel()
    plt.close("all")


def test_equal_models_have_no_components():
    pca = stats.principal_components([ag.models.ar(0.5, 1.0, 5)] * 3, 2)
    assert not pca.variances.any() and not pca.scores.any() and np.isinf(pca.limits).all()


def test_the_tangent_space_warns_where_it_folds():
    tangent = TangentSpace().fit([ag.stationary.ar([], sigma) for sigma in (1.0, 3.0)])
    [vector] = tangent.transform([ag.stationary.ar([], 1.0)])
    tangent.inverse_transform([2 * vector])
    with pytest.warns(UserWarning, match="folds back.*Row 0 holds up to 0.8"):
        tangent.inverse_transform([2.5 * vector])


def test_each_mode_is_drawn_by_what_it_moves():
    means, sigmas = [-9, 9, -9, 9], [0.5, 0.5, 3.5, 3.5]
    pca = stats.principal_components(
        [ag.models.ar(0.0, s, 3).transform(1.0, m) for m, s in zip(means, sigmas)], 2
    )
    first, second = pca.plot_modes()
    assert first.get_ylabel() == "mean of x" and first.get_title() == "component 0 (97%)"
    assert_allclose(
        sorted(line.get_ydata()[0] for line in first.lines), [-18, -9, 0, 9, 18], atol=1e-9
    )
    # The deviation is 2 at the center, and the mode ends where it reaches zero.
    assert_allclose(
        sorted(line.get_ydata()[0] for line in second.lines), [0, 0.5, 2, 3.5, 5], atol=1e-7
    )
    [given] = pca.plot_modes("std", ax=(own := plt.subplots()[1]), linestyle=":")
    assert (
        given is own and given.lines[0].get_linestyle() == ":" and "deviation" in own.get_ylabel()
    )
    panels = pca.plot_modes(ax=plt.subplot_mosaic("ab")[1].values(), c="red")
    assert {line.get_color() for panel in panels for line in panel.lines} == {"red"}
    for axes in plt.subplots(1, 3)[1], "left":
        with pytest.raises(ValueError, match="between 1 and 2 matplotlib Axes"):
            pca.plot_modes(ax=axes)
    plt.close("all")


def drawn_colours(ax):
    ax.figure.draw_without_rendering()
    return ax.collections[0].get_facecolors()


def test_scores_are_coloured_by_key(rng):
    keys, ages = list("abcdef"), np.array([3.0, 1, 4, 1, 5, 9])
    pca = stats.principal_components({k: ag.models.ar(rng.uniform(), 1.0, 3) for k in keys}, 2)
    expected = plt.get_cmap("magma")((ages - 1) / 8)
    days = pd.Timestamp("2020") + pd.to_timedelta(ages, "D")
    for values in (
        ages,
        ages.astype(str),
        days.astype(str),
        days.to_period("D"),
        days.tz_localize("UTC"),
    ):
        ax = pca.plot(pd.Series(values, keys, name="age")[::-1], cmap="magma")
        assert_allclose(drawn_colours(ax), expected)
        assert ax.figure.axes[1].get_ylabel() == "age"
    for style in {}, {"cmap": "magma"}:
        ax = pca.plot(dict(zip(keys[::-1], "xyyxyy")), **style)
        assert [text.get_text() for text in ax.get_legend().get_texts()] == ["x", "y"]
        assert_allclose(ax.collections[0].get_offsets(), pca.scores[[2, 5]])
        assert not np.allclose(*(each.get_facecolors() for each in ax.collections))
    with pytest.raises(ValueError, match="color_by has the columns"):
        pca.plot({"age": ages, "dose": ages})
    with pytest.raises(ValueError, match="leave out color"):
        pca.plot(ages, color="k")
    for limits in {"vmin": 0, "vmax": 16}, {"norm": plt.Normalize(0, 16)}:
        colours = drawn_colours(pca.plot(ages, cmap="magma", **limits))
        assert_allclose(colours, plt.get_cmap("magma")(ages / 16))
    (ax := pca.plot(ages)).collections[0].set_clim(0, 16)
    assert ax.figure.axes[1].get_ylim() == (0, 16)
    assert pca.plot(list("xyyxyy"), s=ages).collections[0].get_sizes().tolist() == [3, 1]
    plt.close("all")


def test_many_categories_and_close_names_stay_apart():
    means = {"far": 9.0, "near": 8.99, "other": -8.0} | {f"m{k}": k / 100 for k in range(9)}
    pca = stats.principal_components(
        {k: ag.FilteredGaussian([[1.0]], m) for k, m in means.items()}, 1
    )
    ax = pca.plot(pd.Categorical(list(means)))
    assert len({tuple(each.get_facecolors()[0]) for each in ax.collections}) == 12
    assert {"far", "near", "other"} & {text.get_text() for text in ax.texts} == {"far", "other"}
    plt.close("all")
