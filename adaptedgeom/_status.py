"""What every optimiser reports."""

import enum


class Status(enum.Enum):
    """How an optimisation ended."""

    #: The gap is within the tolerance at every time.
    CERTIFIED = "certified"
    #: The result is above its bound, as after a restricted search. It may still be optimal.
    RELAXATION_GAP = "relaxation_gap"
    #: The iterations ran out. Any bound holds, but more iterations may improve the result.
    MAX_ITER = "max_iter"
    #: A local search, which has no bound, has converged. A better result may exist elsewhere.
    CONVERGED = "converged"
