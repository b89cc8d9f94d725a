"""The local problems as semidefinite programs, through CVXPY."""

import warnings
from types import ModuleType

import numpy as np

from adaptedgeom._arrays import Array
from adaptedgeom.solvers._problems import LocalProblems, truncate

#: SCS is asked for the accuracy of the default certificate.
_SCS_TOLERANCE = 1e-9
#: SCS first checks its tolerance after this many iterations.
_FEWEST_ITERATIONS = 25
#: Columns below this fraction of the largest are errors of SCS. The staircase adds any it misses.
_SPURIOUS = 1e-4


def import_cvxpy() -> ModuleType:
    """Import CVXPY, or raise an error that says how to get it."""
    try:
        import cvxpy
    except ImportError as error:
        raise ImportError(
            'solver="sdp" needs CVXPY, which is not installed. Run `pip install cvxpy` (the '
            '"sdp" extra of adaptedgeom), or use solver="auto".'
        ) from error
    return cvxpy


def conic_centers(problems: LocalProblems, min_rank: int, max_iter: int) -> Array:
    """Maximise ``tr(B'B P)`` over block correlation matrices with SCS; return centers of ``P``."""
    cvxpy = import_cvxpy()
    order, size = problems.rows.shape[1], problems.block_size
    correlation = cvxpy.Variable((order, order), PSD=True)
    gain = cvxpy.Parameter((order, order))
    program = cvxpy.Problem(
        cvxpy.Maximize(cvxpy.sum(cvxpy.multiply(gain, correlation))),
        [correlation[i : i + size, i : i + size] == np.eye(size) for i in range(0, order, size)],
    )
    centers = []
    for rows in problems.rows:
        gain.value = problems.n_inputs * rows @ rows.T
        with warnings.catch_warnings():  # the certificate judges the answer, not SCS
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            program.solve(
                solver=cvxpy.SCS, eps=_SCS_TOLERANCE, max_iters=max(max_iter, _FEWEST_ITERATIONS)
            )
        solution = np.eye(order) if correlation.value is None else correlation.value
        values, vectors = np.linalg.eigh(solution)
        centers.append(rows.T @ (vectors * np.sqrt(np.maximum(values, 0))))
    stacked = np.array(centers)
    values = np.linalg.svd(stacked, compute_uv=False)
    return truncate(
        stacked, max(min_rank, int((values > _SPURIOUS * values[:, :1]).sum(axis=1).max()))
    )
