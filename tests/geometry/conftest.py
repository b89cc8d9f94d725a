import random

import numpy as np
import pytest


@pytest.fixture(autouse=True)
def _seed_geomstats():
    """geomstats draws from the global generators."""
    np.random.seed(0)
    random.seed(0)
