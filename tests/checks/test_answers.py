"""Test the display of answers to exercises."""

from breadth_depth.checks import answer


def test_answer_is_collapsed_and_escapes_html(display_output):
    answer("</details><i>")
    markdown = display_output["text/markdown"]
    assert markdown.startswith("<details>")
    assert markdown.count("</details>") == 1
    assert "&lt;/details&gt;&lt;i&gt;" in markdown
