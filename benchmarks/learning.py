"""Classification of real recordings, beside pyRiemann and nearest-neighbour DTW.

The data are sets of the UCR and UEA time series classification archives, on their own splits. They
are read from the installed sktime package, whose files name each set's authors.
"""

import importlib.util
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from dtaidistance import dtw_ndim
from pyriemann.classification import MDM, KNearestNeighbor
from pyriemann.estimation import TimeDelayCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from adaptedgeom import learning
from benchmarks.harness import race
from benchmarks.report import ACCURACY_SLACK, Report

SETS = ("BasicMotions", "JapaneseVowels", "ACSF1", "GunPoint", "ItalyPowerDemand")
#: Ours and pyRiemann's steps after the models or the covariances.
CLASSIFIERS = {
    "nearest neighbour": lambda: (
        [learning.Distances(), KNeighborsClassifier(1, metric="precomputed")],
        [KNearestNeighbor(1)],
    ),
    "tangent space": lambda: (
        [learning.TangentSpace(), LogisticRegression(max_iter=1000)],
        [TangentSpace(), LogisticRegression(max_iter=1000)],
    ),
    "nearest mean": lambda: ([learning.NearestBarycenter()], [MDM()]),
}


def classification(report: Report, seed: int) -> None:
    """accuracy and time to fit and predict, with every setting chosen on the training part"""
    data = {name: load(name) for name in SETS}
    for classifier, steps in CLASSIFIERS.items():
        print(f"  {classifier}")
        rows = []
        for name, split in data.items():
            ours, theirs = steps()
            pipeline = make_pipeline(learning.VARModels(channels_first=True), *ours)
            search = riemann(theirs, len(split[0][0]))
            a, b = race(*(partial(score, each, *split) for each in (pipeline, search)), budget=1)
            [alone] = race(partial(score, search.best_estimator_, *split), budget=0.5)
            rows.append((a.result, b.result, a.seconds, b.seconds))
            note = f"accuracy {a.result:.3f} beside {b.result:.3f}" + ", a loss" * (
                a.result < b.result
            )
            report.row(name, note, ours=a.seconds, pyRiemann=b.seconds, unsearched=alone.seconds)
        ours, theirs, our_time, their_time = np.mean(rows, axis=0)
        print(f"  mean accuracy {ours:.3f} beside {theirs:.3f}")
        figure = f"archive.{classifier.split()[-1]}"
        report.figure(figure, ours, "", least=theirs, slack=ACCURACY_SLACK)
        report.figure(f"{figure}.time", our_time / their_time, most=1)
    print("  nearest neighbour under DTW")
    for name, split in data.items():
        [timed] = race(partial(_dtw, *split), budget=0)
        report.row(name, f"accuracy {timed.result:.3f}", DTW=timed.seconds)


def load(name: str, folder: Path | None = None) -> tuple[Any, ...]:
    """The training series ``(d, T)`` and labels, then the test ones."""
    folder = folder or Path(importlib.util.find_spec("sktime").origin).parent / "datasets/data"
    parts = []
    for split in "TRAIN", "TEST":
        text = (folder / name / f"{name}_{split}.ts").read_text("utf-8")
        rows = [line.split(":") for line in text.split("@data")[1].split()]
        series = [np.array([part.split(",") for part in row[:-1]], dtype=float) for row in rows]
        equal = len({each.shape for each in series}) == 1
        parts += [np.array(series) if equal else series, np.array([row[-1] for row in rows])]
    return tuple(parts)


def riemann(steps: list[Any], n_channels: int) -> GridSearchCV:
    """Shrunk covariances of delayed copies, with their number chosen by cross-validation."""
    counts = [n for n in (1, 2, 4, 8, 16) if 1 < n * n_channels <= 24]
    grid = {"functiontransformer__kw_args": [{"delays": n} for n in counts]}
    return GridSearchCV(make_pipeline(FunctionTransformer(_covariances), *steps), grid, cv=3)


def score(estimator: Any, train: Any, labels: Any, test: Any, truth: Any) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # iteration limits, on either side
        return estimator.fit(train, labels).score(test, truth)


def _covariances(series: Any, delays: int = 2) -> np.ndarray:
    estimator = TimeDelayCovariances(delays, estimator="oas")
    if isinstance(series, np.ndarray):
        return estimator.transform(series)
    return np.concatenate([estimator.transform(each[None]) for each in series])


def _dtw(train: Any, labels: Any, test: Any, truth: Any) -> float:
    series = [np.ascontiguousarray(each.T) for each in (*train, *test)]
    block = ((0, len(train)), (len(train), len(series)))
    distances = dtw_ndim.distance_matrix_fast(series, block=block, compact=True, parallel=False)
    return float(np.mean(labels[np.reshape(distances, (len(train), -1)).argmin(axis=0)] == truth))
