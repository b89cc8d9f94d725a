import sys
from types import SimpleNamespace

import pytest

from adaptedgeom.linalg import _kernels


@pytest.mark.parametrize("numba", [None, SimpleNamespace(config=SimpleNamespace(DISABLE_JIT=1))])
def test_there_are_no_kernels_if_numba_is_missing_or_switched_off(monkeypatch, numba):
    monkeypatch.setitem(sys.modules, "numba", numba)
    assert _kernels._load.__wrapped__() is None
