"""Sphinx settings."""

import sys
from pathlib import Path

import adaptedgeom

sys.path.insert(0, str(Path(__file__).parent))

project = "adaptedgeom"
release = adaptedgeom.__version__
extensions = [
    "figures",
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["sg_execution_times.rst"]
html_theme = "furo"
html_show_copyright = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"  # the docstrings give shapes, which say more
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_inherit_docstrings = False
napoleon_use_rtype = False
napoleon_use_param = False
toc_object_entries_show_parents = "hide"
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "write_computation_times": False,
    "min_reported_time": 60,
    "show_signature": False,
    "abort_on_example_error": True,
}
