"""Other libraries save their objects as pickles, which name the modules of our classes."""

import pickle

import numpy as np
from numpy.testing import assert_allclose

from adaptedgeom import stationary


def reloaded(value, name, module, former_module):
    # This protocol writes a module and its class as two lines of text.
    stored = pickle.dumps(value, protocol=2)
    current, former = (f".{each}\n{name}\n".encode() for each in (module, former_module))
    assert current in stored
    return pickle.loads(stored.replace(current, former))


def test_a_kernel_opens_under_its_released_name():
    kernel, times = stationary.to_sklearn(stationary.matern(1.5, 2.0)), np.arange(3.0)[:, None]
    opened = reloaded(kernel, "ProcessKernel", "adapters._process_kernel", "_process_kernel")
    assert_allclose(opened(times), kernel(times))


def test_a_result_of_statsmodels_opens_under_its_released_name():
    result = stationary.to_statsmodels(stationary.ar(0.5, 1.0), np.arange(5.0))
    for attribute in "differences", "given_columns", "shocks_by_variable":  # It had none of them.
        delattr(result.model, attribute)
    opened = reloaded(result, "ProcessModel", "adapters._process_model", "_statsmodels")
    assert_allclose(opened.forecast(2), [2, 1])
    for continued in opened.append, opened.extend, opened.apply:
        assert_allclose(continued(np.array([1.0, 8.0])).forecast(2), [4, 2])
