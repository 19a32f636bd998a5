"""Display the answers to exercises."""

from html import escape

lazy import IPython.display


def answer(text: str) -> None:
    """Display `text` in a collapsed element, so that Run All does not reveal the answer."""
    markdown = f"<details><summary>Answer</summary>\n\n{escape(text, quote=False)}\n\n</details>"
    IPython.display.display({"text/markdown": markdown, "text/plain": text}, raw=True)
