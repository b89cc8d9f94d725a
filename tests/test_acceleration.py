"""The choice between NumPy and the compiled kernels."""

import pytest

from adaptedgeom import _acceleration
from adaptedgeom._acceleration import Choice


@pytest.fixture(autouse=True)
def _without_history(monkeypatch):
    monkeypatch.setenv(_acceleration.VARIABLE, "auto")
    monkeypatch.setattr(_acceleration, "_calls", 0)
    monkeypatch.setattr(_acceleration, "_seconds", 0.0)


def choice_for(seconds):
    with _acceleration.job(seconds):
        return _acceleration.current_choice()


def test_a_large_job_is_compiled_at_once():
    assert [choice_for(0.01), choice_for(1.0)] == [Choice.NUMPY, Choice.COMPILED]


def test_small_jobs_are_compiled_once_they_add_up():
    assert [choice_for(0.03) for _ in range(5)] == 4 * [Choice.NUMPY] + [Choice.WARM]
    with _acceleration.regardless_of_history():
        assert choice_for(0.03) is Choice.NUMPY


def test_an_unknown_mode_is_refused(monkeypatch):
    monkeypatch.setenv(_acceleration.VARIABLE, "fast")
    with pytest.raises(ValueError, match="set it to auto, numpy or compiled"):
        choice_for(0.0)


@pytest.mark.parametrize(
    ("mode", "choice"), [("numpy", Choice.NUMPY), ("compiled", Choice.COMPILED)]
)
def test_the_environment_decides_for_jobs_of_any_size(monkeypatch, mode, choice):
    monkeypatch.setenv(_acceleration.VARIABLE, mode)
    assert [choice_for(0.0), choice_for(1.0)] == [choice, choice]
