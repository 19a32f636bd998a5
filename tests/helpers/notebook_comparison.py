"""Compare notebooks that were generated on different machines."""


def strip_png_data(notebook):
    """Clear the PNG data in `notebook`, which differs between machines, and return its cells."""
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = ""
    return notebook.cells
