"""What every optimiser reports."""

import enum


class Status(enum.Enum):
    """How an optimisation ended."""

    #: The gap is within the tolerance at every time.
    CERTIFIED = "certified"
    #: The restricted search ended above the relaxation's bound. The result may still be optimal.
    RELAXATION_GAP = "relaxation_gap"
    #: The iterations ran out. Any bound holds, but more iterations may improve the result.
    MAX_ITER = "max_iter"
    #: A local search, which has no bound, has converged. A better result may exist elsewhere.
    CONVERGED = "converged"
