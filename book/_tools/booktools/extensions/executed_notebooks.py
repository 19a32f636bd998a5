"""Execute and check the chapters before Sphinx reads any page.

The other extensions read the results from `env.executed_notebooks`, which is keyed by docname.
Sphinx's parallel reading is not used for the execution, because it hangs when a chapter fails.
"""

from typing import Any

from sphinx.application import Sphinx

from booktools.execution import check_pages


def store_executed_notebooks(_app: Sphinx, env: Any, _docnames: list[str]) -> None:
    env.executed_notebooks = {
        f"book/{chapter.stem}": notebook for chapter, notebook in check_pages().items()
    }


def register_handlers(app: Sphinx) -> None:
    app.connect("env-before-read-docs", store_executed_notebooks, priority=100)
