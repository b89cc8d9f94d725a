"""Wide recordings, and other sessions and people, beside pyRiemann.

The EMG recordings of hand signs are those that geomstats ships: two people, in two sessions each.
"""

import itertools
from functools import partial
from typing import Any

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.transfer import TLCenter, encode_domains
from scipy.signal import lfilter
from sklearn.pipeline import make_pipeline

from adaptedgeom import learning
from benchmarks.harness import race
from benchmarks.learning import CLASSIFIERS, score
from benchmarks.report import ACCURACY_SLACK, MEMORY_SLACK, Report
from benchmarks.scaling import peak_of
from benchmarks.workloads import band_passed

_COMPARED = ("tangent space", "nearest mean")
_WINDOW = 100


def channels(report: Report, seed: int) -> None:
    """200 band-passed epochs of 22 channels, split in half, for five seeds"""
    for name in _COMPARED:
        rows = []
        for each in range(seed, seed + 5):
            X, y = band_passed(200, 22, each)
            turned, theirs = (
                X.swapaxes(1, 2),
                make_pipeline(Covariances("oas"), *CLASSIFIERS[name]()[1]),
            )
            a, b = race(
                partial(score, _ours(name), X[:100], y[:100], X[100:], y[100:]),
                partial(score, theirs, turned[:100], y[:100], turned[100:], y[100:]),
                budget=1,
            )
            rows.append((a.result, b.result, a.seconds, b.seconds))
        ours, theirs, our_time, their_time = np.mean(rows, axis=0)
        report.row(
            name, f"accuracy {ours:.3f} beside {theirs:.3f}", ours=our_time, pyRiemann=their_time
        )
        figure, peak = f"channels.{name.split()[-1]}", peak_of(partial(_wide, name, seed))
        report.figure(figure, ours, "", least=theirs - 0.03, slack=ACCURACY_SLACK)
        report.figure(f"{figure}.time", our_time / their_time, most=10)
        report.figure(f"{figure}.memory", peak, " MiB", most=1024, slack=MEMORY_SLACK)


def emg(report: Report, seed: int) -> None:
    """four hand signs from 8 channels: between the halves of a session, and across sessions"""
    sessions = _sessions()
    moved = [(learning.recenter(X, np.zeros(len(X))), y) for X, y in sessions]
    covariances = [(Covariances("oas").transform(X.swapaxes(1, 2)), y) for X, y in sessions]
    centered = [
        (TLCenter("a").fit_transform(*encode_domains(C, y, len(y) * ["a"])), y)
        for C, y in covariances
    ]
    for name in _COMPARED:
        models = _ours(name), make_pipeline(*CLASSIFIERS[name]()[1])
        for task, splits, data in (
            ("within", _halves, (sessions, covariances)),
            ("across", _pairs, (sessions, covariances)),
            ("across, recentred", _pairs, (moved, centered)),
        ):
            ours, theirs = (
                np.mean([score(model, *split) for split in splits(each)])
                for model, each in zip(models, data)
            )
            report.row(f"{name}, {task}", f"accuracy {ours:.3f} beside {theirs:.3f}")
            if task != "across":
                figure = f"emg.{name.split()[-1]}.{task.split()[-1]}"
                report.figure(figure, ours, "", least=theirs, slack=ACCURACY_SLACK)


def subjects(report: Report, seed: int) -> None:
    """two rhythms in 6 channels: 9 simulated people to train on and 11 new ones, for ten seeds"""
    rows = []
    for each in range(seed, seed + 10):
        X, y, people = _people(20, each)
        seen = people < 9
        fixed = _ours("tangent space").set_params(
            varmodels__order=learning.VARModels().fit(X[seen]).order_
        )
        fits = (
            _ours("tangent space").fit(X[seen], y[seen]),
            _ours("tangent space").fit(X[seen], y[seen], varmodels__groups=people[seen]),
            fixed.fit(X[seen], y[seen]),
        )
        rows.append([(fit.score(X[~seen], y[~seen]), fit[0].order_ == 0) for fit in fits])
    names = "without groups", "with groups", "at Akaike's order"
    for name, (accuracy, share) in zip(names, np.mean(rows, axis=0)):
        report.row(name, f"accuracy {accuracy:.3f}, order 0 in {share:.0%} of the fits")


def _people(count: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Seven recordings for each person and class, which share a mixing and levels of their own."""
    rng, X = np.random.default_rng(seed), []
    for k in range(2 * count):
        mixing, levels = np.eye(6) + 0.1 * rng.normal(size=(6, 6)), 0.1 * rng.normal(size=6)
        for _ in range(7):
            frequency = 0.8 + 0.1 * (k % 2) + 0.05 * rng.normal()
            poles = [1, -1.6 * np.cos(frequency), 0.64]
            sources = lfilter([1], poles, rng.normal(size=(150, 6)), axis=0)[50:]
            X.append(sources / sources.std() @ mixing + levels)
    return np.array(X), np.arange(len(X)) // 7 % 2, np.arange(len(X)) // 14


def _ours(name: str) -> Any:
    return make_pipeline(learning.VARModels(), *CLASSIFIERS[name]()[0])


def _wide(name: str, seed: int) -> float:
    X, y = band_passed(200, 22, seed)
    return score(_ours(name), X[:100], y[:100], X[100:], y[100:])


def _sessions() -> list[tuple[np.ndarray, np.ndarray]]:
    """The windows that lie within one sign, and their signs."""
    from geomstats.datasets.utils import load_emg

    result = []
    for _, table in load_emg().groupby("exp"):
        size = len(table) // _WINDOW * _WINDOW
        X = table.filter(regex=r"^c\d").to_numpy(float)[:size].reshape(-1, _WINDOW, 8)
        signs = table.label.to_numpy(str)[:size].reshape(-1, _WINDOW)
        kept = (signs == signs[:, :1]).all(axis=1) & (signs[:, 0] != "rest")
        result.append((X[kept], signs[kept, 0]))
    return result


def _halves(sessions: list[Any]) -> Any:
    for X, y in sessions:
        for train in np.arange(len(y)) < len(y) // 2, np.arange(len(y)) >= len(y) // 2:
            yield X[train], y[train], X[~train], y[~train]


def _pairs(sessions: list[Any]) -> Any:
    return ((*train, *test) for train, test in itertools.permutations(sessions, 2))
