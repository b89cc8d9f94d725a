import pytest

import adaptedgeom as ag
from tests.helpers import random_process


@pytest.mark.parametrize("horizon", [{"n_times": 3}, {"dt": 0.5}])
def test_a_coupling_with_its_own_horizon_takes_no_other(rng, horizon):
    coupling = ag.couple(random_process(rng), random_process(rng))
    with pytest.raises(ValueError, match="these have their own; leave both out"):
        coupling.sample(2, **horizon)
