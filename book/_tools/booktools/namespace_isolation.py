"""Hide the names that build-only cells bind from the cells of the exported notebook.

The exported notebook omits the build-only cells, so its cells must not depend on those names.
This module runs in the chapter's kernel.
"""

from typing import Any

from IPython import get_ipython


class NamespaceIsolator:
    """An IPython hook that exposes build-only names only while a build-only cell executes."""

    def __init__(self, namespace: dict[str, Any], exported_sources: list[str]) -> None:
        self.namespace = namespace
        self.exported_sources = exported_sources
        self.hidden_bindings: dict[str, Any] = {}
        # This is a copy of `namespace` during a build-only cell, and None during other cells.
        self.snapshot: dict[str, Any] | None = None

    def prepare_namespace(self, execution_info: Any) -> None:
        """Hide the last build-only cell's bindings, and restore them for another such cell."""
        if self.snapshot is not None:
            self._hide_changed_bindings(self.snapshot)
            self.snapshot = None
        if execution_info.raw_cell not in self.exported_sources:
            self.snapshot = dict(self.namespace)
            self.namespace.update(self.hidden_bindings | self.snapshot)

    def _hide_changed_bindings(self, snapshot: dict[str, Any]) -> None:
        """Move each public name that was bound or rebound since `snapshot` to `hidden_bindings`."""
        for name, value in list(self.namespace.items()):
            is_unchanged = name in snapshot and snapshot[name] is value
            if not is_unchanged and not name.startswith("_"):
                self.hidden_bindings[name] = self.namespace.pop(name)


def install_hook(exported_sources: list[str]) -> None:
    """Isolate the names bound by every cell whose source is not in `exported_sources`."""
    shell = get_ipython()
    isolator = NamespaceIsolator(shell.user_ns, exported_sources)
    shell.events.register("pre_run_cell", isolator.prepare_namespace)
