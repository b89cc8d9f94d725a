"""Installs into new environments. They download, so only `make test-install` runs them."""

import shutil
import subprocess
import sys
import venv

import pytest

from tests.helpers import ROOT, python_blocks

pytestmark = pytest.mark.install
CHECKS = """
import pathlib, sys
import geomstats.learning.pca
assert result.certified and ag.geometry.FilteredGaussianSpace(2).dim == 5
assert pathlib.Path(ag.__file__).is_relative_to(sys.prefix)
assert pathlib.Path(ag.__file__).with_name("py.typed").exists()
"""


def wheel(folder):
    source = folder / "source"
    shutil.copytree(ROOT / "adaptedgeom", source / "adaptedgeom")
    for name in "pyproject.toml", "setup.cfg", "README.md":
        shutil.copy(ROOT / name, source)
    command = [sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, source]
    subprocess.run(command, check=True)
    return next(folder.glob("*.whl"))


def git(folder):
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("package", [wheel, git])
def test_the_readme_runs_outside_the_checkout(package, tmp_path):
    venv.create(tmp_path / "env", with_pip=True)
    python = tmp_path / "env/bin/python"
    subprocess.run([python, "-m", "pip", "install", package(tmp_path)], check=True)
    script = python_blocks(ROOT / "README.md") + CHECKS
    assert subprocess.run([python, "-c", script], cwd=tmp_path).returncode == 0
