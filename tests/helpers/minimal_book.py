"""Build a minimal book in a temporary directory, with the real tools and configuration."""

import json
import re
import shutil
import subprocess
import sys

from helpers.examples import ROOT

FRONT_MATTER = (ROOT / "book/index.md").read_text().split("\n# ")[0]


def format_cell(source, *tags):
    return f"```{{code-cell}}\n:tags: [{', '.join(tags)}]\n\n{source}\n```\n"


def format_assertion_cell(source):
    """Return a cell tagged remove-cell that imports the assertion functions and runs `source`."""
    imports = "from breadth_depth.checks import holds\n"
    imports += "from booktools.assertions import assert_text_matches\n"
    return format_cell(imports + source, "remove-cell")


def find_location(directory, stem, substring):
    """Return "path:line" for the first occurrence of `substring` in the page named `stem`."""
    text = (directory / f"book/{stem}.md").read_text()
    line_number = text.count("\n", 0, text.index(substring)) + 1
    return f"book/{stem}.md:{line_number}"


def build_book(
    directory, pages, target="book", *make_variables, bibtex_entry="", timeout_seconds=300
):
    """Write `pages`, which maps stems to MyST text, and return the process of `make target`."""
    for path in ("book/_tools", "book/_static"):
        shutil.copytree(ROOT / path, directory / path, dirs_exist_ok=True)
    for path in ("_config.yml", "book/references.bib", "requirements.txt"):
        shutil.copy(ROOT / path, directory / path)
    with (directory / "book/references.bib").open("a") as bibliography:
        bibliography.write(bibtex_entry)
    config_path = directory / "_config.yml"
    config_text = re.sub(r"timeout: \d+", f"timeout: {timeout_seconds}", config_path.read_text())
    config_path.write_text(config_text)
    toc = {"format": "jb-book", "root": "book/index"}
    if chapter_entries := [{"file": f"book/{stem}"} for stem in pages if stem != "index"]:
        toc["parts"] = [{"caption": "More", "chapters": chapter_entries}]
    (directory / "_toc.yml").write_text(json.dumps(toc))
    for stem, text in pages.items():
        (directory / f"book/{stem}.md").write_text(f"{FRONT_MATTER}\n# Title\n\n{text}\n")
    command = ["make", "-f", ROOT / "Makefile", target, *make_variables]
    command += [f"VENV={sys.prefix}", "READY="]
    return subprocess.run(command, cwd=directory, capture_output=True, text=True, timeout=300)
