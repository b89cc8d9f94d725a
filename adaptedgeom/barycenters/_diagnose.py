"""Regularity, common noise and uniqueness of a barycenter problem."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptedgeom._arrays import Array, frozen, transpose
from adaptedgeom.inputs.labels._labels import Labels
from adaptedgeom.inputs.labels._weights import Weights
from adaptedgeom.linalg._rank import numerical_rank
from adaptedgeom.processes._base import P, Process
from adaptedgeom.processes._comparable import Several
from adaptedgeom.processes._family import Family
from adaptedgeom.solvers._problems import truncate
from adaptedgeom.solvers._uniqueness import FALSE, TRUE, Findings, examine

_ANSWERS = np.array([False, None, True], dtype=object)  # indexed by FALSE, UNDECIDED and TRUE
_QUESTIONS = {
    "regular": "Regular inputs",
    "strictly_regular": "Strictly regular",
    "common_noise": "Common noise suffices",
    "unique": "Unique Gaussian barycenter",
    "unique_among_all": "Unique among all processes",
}


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """The outcome of :func:`diagnose`. ``True`` and ``False`` are proved; ``None`` is undecided."""

    #: Each input's noise moves its path in at least ``d`` directions, at every time.
    regular: bool
    #: The inputs' noises can be oriented so that all cross products of their block columns are
    #: symmetric positive definite. This implies all that follows.
    strictly_regular: bool | None
    #: Some unrestricted barycenter is an ordinary process, so restricting costs nothing.
    common_noise: bool | None
    #: Exactly one Gaussian process, of any noise dimension, is an unrestricted barycenter.
    unique: bool | None
    #: No other process is one either. Without common noise, ordinary inputs always have
    #: non-Gaussian barycenters too.
    unique_among_all: bool | None
    #: The best restricted value found, less the unrestricted value.
    price_of_restricting: float
    #: A proved lower bound on that price.
    least_price_of_restricting: float
    #: Each of the fields above by name, as an array of shape ``(T,)``.
    by_time: dict[str, Array]
    _labels: Labels

    def to_frame(self) -> Any:
        """``by_time`` as a pandas table."""
        import pandas

        return pandas.DataFrame(self.by_time, self._labels.time_index(len(self.by_time["unique"])))

    def summary(self) -> str:
        """The findings in words. This is also how a diagnosis prints."""
        lines = [f"{title + ':':28}{self._answer(name)}" for name, title in _QUESTIONS.items()]
        if not self.common_noise:
            low, high = f"{self.least_price_of_restricting:.4g}", f"{self.price_of_restricting:.4g}"
            price = high if low == high else f"between {low} and {high}"
            lines.append(f"{'Price of restricting:':28}{price}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.summary()

    def _answer(self, name: str) -> str:
        overall, answers = getattr(self, name), self.by_time[name]
        if overall:
            return "yes"
        where = np.flatnonzero(answers == overall)
        labels = [
            str(t if self._labels.times is None else self._labels.times[t]) for t in where[:4]
        ]
        listed = ", ".join(labels + ["..."] * (len(where) > 4))
        word = "undecided" if overall is None else "no"
        return (
            word
            if len(answers) == 1
            else f"{word}, at {len(where)} of {len(answers)} times ({listed})"
        )


def diagnose(xs: Several[P], weights: Weights = None) -> Diagnosis:
    """Decide what can be proved about the barycenter of ``xs``, overall and at each time.

    Strict regularity is decided directly. The other questions are answered from it, or from the
    null space of the optimality certificate. Inputs with weight zero are ignored. Proofs are in
    floating point: values that agree to about 1e-12 of a time step's energy count as equal, and
    a case too close to call is ``None``.

    Examples
    --------
    >>> xs = [ag.FilteredGaussian([[1, 0], [sign, 1]]) for sign in (1, -1)]
    >>> ag.diagnose(xs)
    Regular inputs:             yes
    Strictly regular:           no, at 1 of 2 times (0)
    Common noise suffices:      yes
    Unique Gaussian barycenter: no, at 1 of 2 times (0)
    Unique among all processes: no, at 1 of 2 times (0)
    """
    family = Family.checked(xs, weights, Process).support()
    state_dim = family.state_dim
    regular = np.empty(family.n_times, dtype=int)
    table = np.empty((len(Findings._fields), family.n_times))
    for times, columns in family.columns():
        ranks = numerical_rank(np.linalg.svd(columns, compute_uv=False))
        regular[times] = np.where(ranks.min(axis=1) >= state_dim, TRUE, FALSE)
        wide = ranks.max(axis=1) > state_dim
        if wide.any():
            table[:, times][:, wide] = examine(columns[wide], family.weights, state_dim)
        if not wide.all():
            ordinary = columns[~wide]
            if columns.shape[2] != state_dim:
                ordinary = transpose(truncate(transpose(ordinary), state_dim))
            table[:, times][:, ~wide] = examine(ordinary, family.weights, state_dim)

    findings = dict(zip(_QUESTIONS, [regular, *table[:4].astype(int)]))
    prices = {"price_of_restricting": table[4], "least_price_of_restricting": table[5]}
    by_time = {name: _ANSWERS[answer] for name, answer in findings.items()} | prices
    overall: dict[str, Any] = {name: _ANSWERS[answer.min()] for name, answer in findings.items()}
    overall |= {name: float(price.sum()) for name, price in prices.items()}
    by_time = {name: frozen(array) for name, array in by_time.items()}
    return Diagnosis(**overall, by_time=by_time, _labels=family.labels)
