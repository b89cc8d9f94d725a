"""The compiled kernels agree with their NumPy twins, and are used only when they pay."""

import ast
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal

import adaptedgeom as ag
from adaptedgeom import _acceleration
from adaptedgeom.linalg import _kernels
from adaptedgeom.linalg._definite import inverse_cholesky, proved_definite
from adaptedgeom.linalg._polar import nuclear_norm, polar
from adaptedgeom.solvers._alternating import alternate
from adaptedgeom.solvers._problems import LocalProblems
from tests.helpers import ROOT, families, frechet_value, seeds, size, workload


def both(function, *arguments):
    with _acceleration.following(False):
        plain = function(*arguments)
    with _acceleration.following(True):
        assert _kernels.compiled()
        return plain, function(*arguments)


def awkward(rng, rows, columns, count=75):
    """Graded, singular, clustered and zero matrices."""
    least = min(rows, columns)
    left, right = (np.linalg.qr(rng.normal(size=(count, n, least)))[0] for n in (rows, columns))
    values = 10.0 ** -rng.choice([0, 0, 1e-9, 1, 4, 8, 12, 16, 30, np.inf], size=(count, 1, least))
    matrices = (left * values) @ right.swapaxes(1, 2)
    matrices[::5] *= 10.0 ** -rng.integers(0, 12, size=(count // 5, rows, 1))
    matrices[1::5] = rng.integers(-1, 2, size=(count // 5, rows, columns)) / max(rows, columns)
    matrices[2] = 0
    return matrices


@given(seeds)
def test_polar_factors(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(1, 14, size=2)
    matrices = awkward(rng, rows, columns)
    scales = 10.0 ** rng.choice([-200, -20, 0, 0, 150], size=(len(matrices), 1, 1))
    expected = np.linalg.svd(matrices, compute_uv=False).sum(axis=1)
    for factors, rtol in zip(both(polar, matrices * scales), (1e-11, 1e-13)):  # closed forms first
        assert_allclose(np.linalg.svd(factors, compute_uv=False), 1, atol=1e-12)
        assert_allclose(np.sum(factors * matrices, axis=(1, 2)), expected, rtol=rtol)


@given(seeds)
def test_nuclear_norms(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 21)
    matrices = awkward(rng, n, n)
    for norms in both(nuclear_norm, matrices.transpose(1, 2, 0).copy()):
        assert_allclose(norms, np.linalg.svd(matrices, compute_uv=False).sum(axis=1), atol=1e-13)


@given(seeds)
def test_cholesky(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 40)
    roots = rng.normal(size=(11, n, 2 * n + 2)) * 10.0 ** rng.integers(-8, 8, size=(11, n, 1))
    matrices = roots @ roots.swapaxes(1, 2)
    for inverses in both(inverse_cholesky, matrices):
        assert_allclose(np.linalg.svd(inverses @ roots, compute_uv=False), 1, atol=1e-6)
    matrices[3, -1, -1] = 0
    matrices[9, 0, 0] *= -1
    assert both(inverse_cholesky, matrices) == (None, None)
    plain, compiled = both(proved_definite, matrices)
    assert not plain.any()
    assert list(np.flatnonzero(~compiled)) == [3, 9]


@given(seeds)
def test_sweeps(seed):
    rng = np.random.default_rng(seed)
    k, p, rank, m = rng.integers(2, 19), rng.integers(1, 5), rng.integers(1, 6), rng.integers(9, 30)
    columns = rng.normal(size=(3, k, p, m)) * 10.0 ** rng.integers(-3, 1, size=(3, k, 1, 1))
    columns[1, ..., :3] = 0
    problems, _ = LocalProblems.from_columns(columns, np.full(k, 1 / k))
    starts = rng.normal(size=(6, m, rank))
    plain, compiled = both(alternate, problems, starts, 0.0, 5)
    assert_allclose(compiled.centers, plain.centers, atol=1e-8)
    assert_allclose(compiled.steps, plain.steps, atol=1e-8)


@given(families(ensembles=True))
def test_barycenters_and_distances(xs):
    found = []
    for mode in "numpy", "compiled":
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv(_acceleration.VARIABLE, mode)
            result = ag.barycenter(xs)
            assert result.certified
            found.append(
                [
                    result.value,
                    frechet_value(result.process, xs),
                    *ag.pairwise_distances(xs)[0] ** 2,
                ]
            )
    assert_allclose(*found, atol=1e-9 * max(map(size, xs)))


def test_workers_follow_the_callers_choice(monkeypatch):
    monkeypatch.setenv(_acceleration.VARIABLE, "compiled")
    xs = workload("diverse", 20, 90, 3)
    assert_array_equal(ag.barycenter(xs, n_jobs=2).values, ag.barycenter(xs).values)
    monkeypatch.setenv(_acceleration.VARIABLE, "fast")
    with pytest.raises(ValueError, match="ADAPTEDGEOM_KERNELS"):
        ag.barycenter(xs)


LARGE = """
import sys, numpy as np, adaptedgeom as ag
xs = [ag.models.var(a * np.eye(4), np.eye(4), 9) for a in np.linspace(0, 0.9, 200)]
ag.barycenter(xs[:5]), ag.pairwise_distances(xs[:5])
assert not sys.modules.get("numba")
assert np.isclose(ag.pairwise_distances(xs)[0, -1], ag.distance(xs[0], xs[-1]))
print("adaptedgeom.linalg.compiled" in sys.modules)
"""


def run(script, folder=ROOT, **variables):
    environment = os.environ | {_acceleration.VARIABLE: "auto", **variables}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def test_only_a_large_call_loads_numba_and_none_needs_it():
    assert run(LARGE) == "True"
    assert run("import sys; sys.modules['numba'] = None" + LARGE) == "False"


def test_no_folder_need_be_writable(tmp_path):
    shutil.copytree(
        ROOT / "adaptedgeom", tmp_path / "adaptedgeom", ignore=shutil.ignore_patterns("__pycache__")
    )
    blocked = tmp_path / "adaptedgeom/linalg/compiled/__pycache__"
    blocked.touch()  # a file in the way stops even the superuser
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert run(LARGE, tmp_path, **folders) == "True"


def test_the_cache_neither_goes_stale_nor_stops_a_result(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "adaptedgeom", tmp_path / "adaptedgeom", ignore=ignored)
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    script = """
import numpy as np
from adaptedgeom.linalg import compiled
compiled.cholesky(4 * np.ones((1, 1, 1)), np.ones(1, bool), inverse := np.ones((1, 1, 1)))
print(inverse.item(), len(compiled.cholesky.stats.cache_hits))
"""
    assert run(script, tmp_path, **cache) == "0.5 0"
    for suffix, length in ("nbi", 0), ("nbc", 100):
        [file] = tmp_path.glob(f"cache/*/*.{suffix}")
        os.truncate(file, length)
        assert run(script, tmp_path, **cache) == "0.5 0"
    assert run(script, tmp_path, **cache) == "0.5 1"
    helpers = tmp_path / "adaptedgeom/linalg/compiled/_lanes.py"
    helpers.write_text(
        helpers.read_text().replace('_llvm_function("sqrt")', '_llvm_function("fabs")')
    )
    full_disk = "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN); "
    full_disk += "resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    assert run(full_disk + script, tmp_path, **cache, PYTHONDONTWRITEBYTECODE="1") == "0.25 0"


def test_the_digest_covers_all_that_compiled_code_imports():
    from adaptedgeom.linalg.compiled._cache import source_files

    package = ROOT / "adaptedgeom"
    reached, pending = set(), list(package.glob("**/compiled/*.py"))
    while pending:
        reached.add(file := pending.pop())
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("adaptedgeom"):
                module = ROOT / node.module.replace(".", "/")
                paths = (module, *(module / each.name for each in node.names))
                files = {path.with_suffix(".py") for path in paths}
                pending += [each for each in files - reached if each.exists()]
    assert package / "systems/_elimination.py" in reached
    assert {file.resolve() for file in reached} <= {file.resolve() for file in source_files()}


@pytest.mark.parametrize("options", [{"kind": "restricted"}, {"max_iter": 3}])
@pytest.mark.filterwarnings("ignore::adaptedgeom.ConvergenceWarning")
def test_an_uncertified_result_does_not_depend_on_earlier_calls(monkeypatch, options):
    monkeypatch.setenv(_acceleration.VARIABLE, "auto")
    xs, found = workload("random", 9, 4, 2), []
    for history in 0, 100:
        monkeypatch.setattr(_acceleration, "_calls", history)
        monkeypatch.setattr(_acceleration, "_seconds", history)
        found.append(ag.barycenter(xs, rng=0, **options))
    assert not found[0].certified
    assert_array_equal(found[0].process.factor, found[1].process.factor)


def test_compiled_nuclear_norms_need_no_svd(rng, monkeypatch):
    matrices = rng.normal(size=(9, 5, 5)) / 10
    expected, _ = both(nuclear_norm, matrices.transpose(1, 2, 0))
    with _acceleration.following(True):
        monkeypatch.delattr(np.linalg, "svd")
        assert_allclose(nuclear_norm(matrices.transpose(1, 2, 0)), expected)


def test_compiled_sweeps_record_the_history():
    xs = workload("random", 5, 4, 2)
    plain, compiled = both(ag.barycenter, xs)
    assert compiled.history[0] == pytest.approx(plain.history[0])
    assert len(compiled.history) > len(plain.history) / 2
