"""These tools execute, check and publish the book. They are not part of the library."""

# Every chapter's kernel imports this package, and must not spend time on importing Sphinx.
lazy from sphinx.application import Sphinx

lazy from .extensions import (
    collapsibles,
    downloads,
    executed_notebooks,
    launch_buttons,
    ledger,
    paper_map,
    scripts,
    search,
    step_marks,
)


def setup(app: Sphinx) -> None:
    """Register the book's directives and event handlers with Sphinx."""
    extensions = (
        executed_notebooks,
        downloads,
        collapsibles,
        launch_buttons,
        ledger,
        paper_map,
        scripts,
        search,
        step_marks,
    )
    for extension in extensions:
        extension.register_handlers(app)
