import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm

import adaptedgeom as ag


def test_crps_is_the_integral_of_the_squared_error_of_the_distribution():
    x = ag.models.ar(0.7, 2.0, 3, start=1.0).condition([0.5]).with_labels(times=[10, 11, 12])
    values, table = [1.5, -2.0, 4.0], x.to_frame().to_numpy()
    expected = [1.0] + [
        quad(lambda v, law=law: law.cdf(v) ** 2, -40, y)[0]
        + quad(lambda v, law=law: law.sf(v) ** 2, y, 40)[0]
        for y, law in zip(values[1:], (norm(*row) for row in table[1:]))
    ]
    assert_allclose(x.crps(values), expected)
    assert_allclose(x.crps([values[:2]] * 4), [expected[:2]] * 4)
    assert_allclose(x.crps(pd.Series({12: 4.0}))[:, 0], [np.nan, np.nan, expected[2]])
