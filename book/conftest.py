"""Configure nbval for the exported notebooks."""

# This import builds the font cache. Otherwise a notebook would build it and log to stderr.
import matplotlib.font_manager  # noqa: F401
import pytest

# nbval does not compare images and the build already renders them, so its kernels skip them.
DISABLE_IMAGES_SOURCE = """
get_ipython().display_formatter.active_types = [
    mime_type
    for mime_type in get_ipython().display_formatter.format_types
    if not mime_type.startswith("image/")
]
"""


def pytest_collectstart(collector: pytest.Collector) -> None:
    """Add SVG to the image formats that nbval excludes from its comparison."""
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("image/svg+xml",)


@pytest.hookimpl(trylast=True)
def pytest_runtest_setup(item: pytest.Item) -> None:
    """Disable image output before the first cell. `trylast` lets nbval start the kernel first."""
    if getattr(item, "cell_num", None) == 0:
        item.parent.kernel.execute_cell_input(DISABLE_IMAGES_SOURCE)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Assign all the cells of a notebook to one xdist worker, because they share a kernel."""
    for item in items:
        if item.path.suffix == ".ipynb":
            item.add_marker(pytest.mark.xdist_group(item.path.name))
