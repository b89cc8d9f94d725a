"""Settings for the tests and for the docstring examples."""

import os
import random
import sys

# The test workers share the cores, and no figure needs a screen.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Left to choose, the kernels would depend on which tests ran before. `.ci/run` tries all modes.
os.environ.setdefault("ADAPTEDGEOM_KERNELS", "numpy")
os.environ["MPLBACKEND"] = "agg"

import numpy as np
import pytest
from hypothesis import settings

import adaptedgeom as ag

# They have no examples, and cannot be imported without PyTorch.
collect_ignore = ["adaptedgeom/autodiff/_torch.py", "adaptedgeom/autodiff/_torch_modes.py"]

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _example_names(doctest_namespace):
    doctest_namespace.update(ag=ag, np=np)


@pytest.fixture(autouse=True)
def _seed_global_generators():
    """geomstats draws from its backend's global generator, and statsmodels from NumPy's."""
    np.random.seed(0)
    random.seed(0)
    if "torch" in sys.modules:
        sys.modules["torch"].default_generator.manual_seed(0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)
