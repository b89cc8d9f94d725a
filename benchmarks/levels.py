"""How often the tests reject, and the confidence regions cover, in simulation.

In the regressions, the models are stationary AR(1) processes of coefficient 0.5. Their deviations
scatter around 1 and their means around 0, so that the barycenter of the population is known.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import adaptedgeom as ag
from adaptedgeom import stats
from benchmarks.report import Report

#: With this many runs, a level of 5% has a standard error of 0.7 points.
RUNS = 1000
_LEVEL = 0.05
_RESAMPLES = 199
_COUNT = 40
#: The errors of the deviation and of the mean have this size at a spread of 1.
_ERROR = 0.03
_EVEN = np.linspace(-0.5, 0.5, _COUNT)
_SMALL_GROUP = np.arange(_COUNT) < 8
_SUBJECTS = np.arange(_COUNT) // 4


def regression(report: Report, seed: int) -> None:
    """rejections at 5% by Regression.test, on 40 models"""
    rng = np.random.default_rng(seed)

    def rejects(design: Callable[[Any], Any], effect: float) -> list[bool]:
        z, errors, groups = design(rng)
        tested = z if z.ndim == 1 else z[:, 0]
        errors[:, 0] += effect * tested / tested.std()
        xs = _models(errors)
        fits = {"wild": stats.regress(xs, z, groups=groups), "permutation": stats.regress(xs, z)}
        return [fit.test(0, _RESAMPLES, rng, method=m).pvalue <= _LEVEL for m, fit in fits.items()]

    for name, (design, effect) in _DESIGNS.items():
        level, power = (_rate(rejects, design, size) for size in (0.0, effect))
        report.row(name, f"wild and permutation: levels {level}, powers {power}")


def unequal_lengths(report: Report, seed: int) -> None:
    """rejections at 5% for two groups of 20 fits to one AR(1), by their recordings' lengths"""
    rng = np.random.default_rng(seed)
    truth = ag.stationary.ar(0.5, 1.0)

    def rejects(*lengths: int) -> list[bool]:
        paths = (truth.on_horizon(length).sample(20, rng) for length in lengths)
        xs, ys = ([ag.stationary.fit_var(path, order=1) for path in each] for each in paths)
        tests = [
            stats.permutation_test(xs, ys, n_resamples=_RESAMPLES, rng=rng),
            stats.regress(xs + ys, _EVEN > 0).test(0, _RESAMPLES, rng),
        ]
        return [test.pvalue <= _LEVEL for test in tests]

    for lengths in (50, 400), (50, 50):
        report.row(lengths, f"permutation_test and regress: {_rate(rejects, *lengths)}")


def change_points(report: Report, seed: int) -> None:
    """how often change_points is exactly right, for coefficients that scatter by 0.03"""
    rng = np.random.default_rng(seed)

    def is_right(lengths: list[int], make: Callable[..., Any], block: int = 1) -> bool:
        coefs = np.repeat(np.resize([0.2, 0.7], len(lengths)), lengths)
        found = stats.change_points(make(coefs), block=block, n_resamples=_RESAMPLES, rng=rng)
        return found.positions.tolist() == np.cumsum(lengths)[:-1].tolist()

    def scattered(coefs: np.ndarray, spread: Any = 1.0, overlap: int = 1) -> list[Any]:
        noise = rng.normal(size=len(coefs) + overlap - 1)
        noise = np.convolve(noise, np.ones(overlap), "valid") / overlap**0.5
        return [ag.stationary.ar(a, 1.0) for a in coefs + 0.03 * spread * noise]

    def with_a_broken_fit(coefs: np.ndarray) -> list[Any]:
        xs = scattered(coefs)
        xs[rng.choice([*range(18), *range(22, 40)])] = ag.stationary.ar(0.2, 100.0)
        return xs

    cases: dict[str, tuple[Any, ...]] = {
        "no change": ([40], scattered),
        "wider in the second half": ([40], lambda c: scattered(c, 1 + 4 * (_EVEN > 0))),
        "wider in the first 8": ([40], lambda c: scattered(c, 1 + 4 * _SMALL_GROUP)),
        "overlapping, block=1": ([60], lambda c: scattered(c, overlap=3)),
        "overlapping, block=6": ([60], lambda c: scattered(c, overlap=3), 6),
        "overlapping, block=10": ([60], lambda c: scattered(c, overlap=3), 10),
        "an episode": ([40, 10, 40], scattered),
        "alternating": ([10] * 6, scattered),
        "a step and a broken fit": ([20, 20], with_a_broken_fit),
    }
    for name, case in cases.items():
        report.row(name, f"right in {_rate(is_right, *case)}")

    def finds_any(coefs: np.ndarray) -> bool:
        found = stats.change_points(scattered(coefs), n_resamples=_RESAMPLES, rng=rng)
        return len(found.positions) > 0

    report.row("a faint step", f"found in {_rate(finds_any, np.repeat([0.2, 0.23], 20))}")


def coverage(report: Report, seed: int) -> None:
    """coverage at 90% for the prediction at the largest covariate, and for the barycenter"""
    rng = np.random.default_rng(seed)
    [truth] = _models(np.zeros((1, 2)))

    def covers(design: Callable[[Any], Any]) -> list[bool]:
        z, errors, groups = design(rng)
        xs, row = _models(errors), z.max(axis=0, keepdims=True)
        fit = stats.regress(xs, z, groups=groups)
        boot = stats.bootstrap_barycenter(
            xs, groups=groups, confidence_level=0.9, n_resamples=_RESAMPLES, rng=rng
        )
        [radius] = fit.confidence_radius(row, 0.9, _RESAMPLES, rng)
        return [
            ag.distance(*fit.predict(row), truth) <= radius,
            ag.distance(boot.barycenter.process, truth) <= boot.radius,
        ]

    for name, (design, _) in _DESIGNS.items():
        report.row(name, f"prediction and barycenter: {_rate(covers, design)}")


def _rate(run: Callable[..., Any], *arguments: Any) -> Any:
    return np.mean([run(*arguments) for _ in range(RUNS)], axis=0).round(3)


def _models(errors: np.ndarray) -> list[ag.StationaryGaussian]:
    return [ag.stationary.ar(0.5, 1 + _ERROR * a, _ERROR * b) for a, b in errors]


def _errors(rng: np.random.Generator, spread: Any = 1.0) -> np.ndarray:
    """Errors of the deviation and of the mean, ``(K, 2)``. The first are twice as large."""
    return rng.normal(size=(_COUNT, 2)) * np.c_[spread] * [1, 0.5]


def _skewed(rng: np.random.Generator) -> tuple[Any, ...]:
    z = rng.lognormal(size=_COUNT)
    return z, _errors(rng, 5 * z / z.max()), None


def _sessions(rng: np.random.Generator) -> tuple[Any, ...]:
    return rng.normal(size=10)[_SUBJECTS], _errors(rng)[_SUBJECTS] + _errors(rng, 0.5), _SUBJECTS


def _before_and_after(rng: np.random.Generator) -> tuple[Any, ...]:
    subjects = np.arange(_COUNT) // 2
    return np.arange(_COUNT) % 2.0, _errors(rng, 4)[subjects] + _errors(rng), subjects


def _correlated(rng: np.random.Generator) -> tuple[Any, ...]:
    return np.c_[_EVEN, _EVEN + 0.2 * rng.normal(size=_COUNT)], _errors(rng), None


def _skewed_errors(rng: np.random.Generator) -> tuple[Any, ...]:
    errors = (rng.exponential(size=(_COUNT, 2)) - 1) * np.c_[1 + 4 * _SMALL_GROUP] * [1, 0.5]
    return 1.0 * _SMALL_GROUP, errors, None


#: Each design draws the covariates, the errors and the groups. For its power, a standard deviation
#: of the covariate has the effect beside it, in units of the error.
_DESIGNS: dict[str, tuple[Callable[[Any], Any], float]] = {
    "equal spread": (lambda rng: (_EVEN, _errors(rng), None), 0.5),
    "given a correlated other": (_correlated, 0.9),
    "8 and 32, equal spread": (lambda rng: (1.0 * _SMALL_GROUP, _errors(rng), None), 0.5),
    "8 and 32, spreads 5 and 1": (
        lambda rng: (1.0 * _SMALL_GROUP, _errors(rng, 1 + 4 * _SMALL_GROUP), None),
        2.0,
    ),
    "the same, skewed errors": (_skewed_errors, 2.0),
    "spread by a skewed covariate": (_skewed, 1.0),
    "10 subjects, 4 sessions": (_sessions, 1.0),
    "before and after": (_before_and_after, 0.5),
}
