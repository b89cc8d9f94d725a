"""The README, the manual and the tutorials run as written. Docstrings run as doctests."""

import doctest
import re
import runpy

import matplotlib.pyplot as plt
import pytest

import adaptedgeom as ag
from tests.helpers import ROOT, python_blocks

PAGES = [page for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")) if python_blocks(page)]
SESSIONS = [page for page in ROOT.glob("docs/*.md") if "```pycon" in page.read_text("utf-8")]
PRINTED = {
    "01": ["certified: True"],
    "02": ["CERTIFIED", "equal mixture            -2.367", "adapted barycenter       -2.406"],
    "03": ["CERTIFIED", "scikit-learn agrees: True", "1997  0.25"],
    "04": ["unique: True", "agree: True", "u = 0.5: AR(1) with 0.10"],
    "05": ["from both: 0.98"],
    "06": ["[[0.934, 0.0], [0.0, 1.199]]", "adapted: 1.2996", "classical: 1.1529"],
    "07": ["0.6667 to 0.5556", "0.6667 to 0.5000", "radii 0.6708, 0.3000"],
    "08": ["then average: value 8", "then project: value 10"],
    "09": ["p = 0.030", "0.204", "too persistent", "90% interval 0.958 to 2.65, p=0.013"],
    "10": ["formula: True", "off by 28.5%", "Equal rates: True"],
    "11": ["order 0", "test accuracy 0.9", "raw values: 0.9", "recentred: {'mg_s2': '0.8"],
    "12": ["Rand index: 0.9"],
    "13": ["All certified: True"],
    "14": ["adapted: 9", "Wasserstein: 10%"],
    "15": ["R squared 0.24, p = 0.001", "persistence 0.48", "persistence 0.90"],
    "16": ["CERTIFIED and undone: True", "right for 100%"],
    "17": [
        "different_days: adapted leads classical by -0.3",
        "one_day: adapted leads classical by 0.03",
    ],
    "18": ["status=CERTIFIED", "ours, by locate             9.8         9.8"],
}


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_pages(page, capsys):
    names = {}
    exec(compile(python_blocks(page), page.name, "exec"), names)
    assert names["ag"] is ag
    printed = capsys.readouterr().out
    for shown in re.findall(r"```\n\n```text\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        assert shown in printed


@pytest.mark.parametrize("page", sorted(SESSIONS), ids=lambda page: page.name)
def test_pages_show_what_their_calls_print(page):
    text = "\n".join(re.findall(r"```pycon\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    session = doctest.DocTestParser().get_doctest(text, {}, page.name, page.name, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(session)
    assert attempted and not failed


@pytest.mark.parametrize("script", sorted(ROOT.glob("tutorials/*.py")), ids=lambda s: s.stem)
def test_tutorials(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    titles = [ax.get_title() for n in plt.get_fignums() for ax in plt.figure(n).axes]
    assert titles
    shown = "\n".join([capsys.readouterr().out, *titles])
    for text in PRINTED.get(script.name[:2], []):
        assert text in shown


def test_the_reference_lists_every_name_of_the_package():
    listed = re.findall(r"auto\w+:: (\w+)", (ROOT / "docs/api/core.rst").read_text())
    assert set(listed) == set(ag.__all__) - {"classical", "entropic", "models", "stationary"}
