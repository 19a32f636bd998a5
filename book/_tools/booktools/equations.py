"""Read and label the numbered equations that `Formula.show` writes to cell outputs."""

from nbformat import NotebookNode

from booktools.sources import has_tag

PROOF_STATUS_TAGS = "definition", "known-result", "proved-below", "not-proved"


def list_equations(cell: NotebookNode) -> list[dict]:
    """Return the output metadata of each numbered equation that `cell` displays."""
    # A cell tagged check demonstrates `Formula` to the reader, so its formula has no number.
    if has_tag(cell, "check"):
        return []
    output_metadata = (output.get("metadata", {}) for output in cell.get("outputs", []))
    return [metadata["equation"] for metadata in output_metadata if "equation" in metadata]


def add_myst_labels(notebook: NotebookNode) -> None:
    """Rewrite each equation output as a labelled MyST display, which Sphinx numbers."""
    for cell in filter(list_equations, notebook.cells):
        for output in cell.outputs:
            if equation := output.get("metadata", {}).get("equation"):
                output.data["text/markdown"] = f"$$\n{equation['latex']}\n$$ ({equation['label']})"
                # The second line describes the check, which the equation's mark already does.
                output.data["text/plain"] = output.data["text/plain"].splitlines()[0]


def get_proof_status(cell: NotebookNode) -> str:
    """Return the proof status that the text claims for the equation. The default is "derived"."""
    candidates = [*cell.metadata.get("tags", []), list_equations(cell)[0]["mark"]]
    proof_status = next((tag for tag in candidates if tag in PROOF_STATUS_TAGS), "derived")
    return proof_status.replace("-", " ")
