"""Sphinx settings. The source folder is the repository, so links work both on the site and in a checkout."""

from pathlib import Path
from typing import Any

import rmcpc

project, release = "rmcpc", rmcpc.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "figures/**.md"]
myst_heading_anchors = 3
default_role = "literal"

autodoc_default_options = {"members": True, "imported-members": True, "member-order": "bysource"}
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", "rmcpc"
html_show_copyright = html_copy_source = False


def _results_need_no_place_in_the_contents(app: Any, name: str, source: list[str]) -> None:
    if name.startswith("figures/"):
        source[0] = f"---\norphan: true\n---\n{source[0]}"


def _first_line_of_a_package(
    app: Any, kind: str, name: str, item: Any, options: Any, lines: list[str]
) -> None:
    """The rest of a package's docstring is for its developers."""
    if kind == "module":
        del lines[lines.index("") :]


def _lead_from_the_top_to_the_contents(app: Any, error: Exception | None) -> None:
    page = f'<!doctype html><title>rmcpc</title><meta http-equiv="refresh" content="0; url={root_doc}.html">'
    Path(app.outdir, "index.html").write_text(page)


def setup(app: Any) -> None:
    app.connect("source-read", _results_need_no_place_in_the_contents)
    app.connect("autodoc-process-docstring", _first_line_of_a_package)
    app.connect("build-finished", _lead_from_the_top_to_the_contents)
