"""Add each JavaScript file only to the pages that use it."""

from typing import Any

from docutils import nodes
from sphinx.application import Sphinx


def set_mathjax_path(app: Sphinx) -> None:
    """Set `mathjax_path`, whose value in _config.yml sphinx-mathjax-offline would override."""
    app.config.mathjax_path = "load-mathjax.js"


def add_calculator_scripts(
    app: Sphinx, _docname: str, _template: str, _context: dict, doctree: Any
) -> None:
    containers = doctree.findall(nodes.container) if doctree else []
    if any("calculator" in container["classes"] for container in containers):
        app.add_js_file("planner.js")
        app.add_js_file("calculator.js")


def register_handlers(app: Sphinx) -> None:
    app.connect("builder-inited", set_mathjax_path)
    app.connect("html-page-context", add_calculator_scripts)
