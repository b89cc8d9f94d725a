"""A Sphinx extension that shows what the examples of a page draw.

A page asks for a figure with the comment ``<!-- figure: its description -->`` after an example. The
page's examples run in order, and the figure that is open at the comment takes its place, with
that description as its caption.
"""

import contextlib
import doctest
import io
import re
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

_EXAMPLE_OR_FIGURE = re.compile(
    r"```pycon\n(.*?)```|^<!-- figure: (.*?) -->", re.DOTALL | re.MULTILINE
)
_FOLDER = "figures_drawn"
_SIZE_IN_INCHES = (7, 3.6)


def with_figures(text: str, page: str, docs: Path) -> str:
    """Return the text of a page with images for its comments, which are saved under ``docs``."""
    names: dict[str, Any] = {}
    drawn: list[str] = []

    def replace(match: re.Match[str]) -> str:
        session, description = match.groups()
        if description is None:
            for example in doctest.DocTestParser().get_examples(session):
                exec(example.source, names)
            return match[0]
        if not plt.get_fignums():
            raise RuntimeError(f"no example of {page} has drawn the figure {description!r}.")
        drawn.append(f"{_FOLDER}/{page}-{len(drawn)}.png")
        (docs / _FOLDER).mkdir(exist_ok=True)
        plt.savefig(docs / drawn[-1], dpi=110)
        plt.close("all")
        return f"```{{figure}} {drawn[-1]}\n:alt: {description}\n\n{description}\n```"

    if "\n<!-- figure: " not in text:
        return text
    plt.switch_backend("agg")
    plt.close("all")
    with (
        plt.rc_context({"figure.figsize": _SIZE_IN_INCHES}),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        return _EXAMPLE_OR_FIGURE.sub(replace, text)


def setup(app: Any) -> None:
    def on_read(app: Any, page: str, source: list[str]) -> None:
        source[0] = with_figures(source[0], page, Path(app.srcdir))

    app.connect("source-read", on_read)
