import os
import subprocess
import sys

from tests.helpers import ROOT


def run(script):
    environment = os.environ | {"ADAPTEDGEOM_KERNELS": "auto"}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def test_the_common_calls_load_nothing_heavy_and_change_no_global_state():
    script = """
import logging, sys
import numpy as np
state, level = np.random.get_state()[1].copy(), logging.getLogger().level
import adaptedgeom as ag
xs = [ag.models.ar(a, 1.0, 5) for a in (0.9, -0.5, 0.1)]
ag.barycenter(xs), ag.pairwise_distances(xs), ag.diagnose(xs), xs[0].sample(2)
heavy = {"geomstats", "pymanopt", "autograd", "sklearn", "pandas", "matplotlib", "cvxpy", "joblib"}
heavy |= {"numba", "scipy", "torch"}
assert not heavy & set(sys.modules)
ag.stats, ag.plotting
assert "geomstats" not in sys.modules
assert np.array_equal(state, np.random.get_state()[1]) and level == logging.getLogger().level
"""
    assert run(script) == ""
