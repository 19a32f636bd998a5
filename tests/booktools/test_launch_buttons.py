"""Test the repository URL, and the buttons and downloads that depend on it."""

import shutil
import subprocess

import nbformat
import pytest
from sphinx.errors import ConfigError

from booktools.extensions import launch_buttons
from helpers.minimal_book import build_book, format_assertion_cell, format_cell


@pytest.mark.slow
@pytest.mark.parametrize("repository_url", ["", "https://github.com/a/b"])
def test_build_offers_exported_notebook_for_download(tmp_path, monkeypatch, repository_url):
    monkeypatch.delenv("GITHUB_REPOSITORY", raising=False)
    monkeypatch.setenv("BOOK_REPOSITORY", repository_url)
    page = format_cell("x = 2") + format_assertion_cell("holds(x > 1)")
    process = build_book(tmp_path, {"index": page})
    assert process.returncode == 0, process.stdout + process.stderr
    html = (tmp_path / "_build/html/book/index.html").read_text()
    assert 'href="../_sources/book/index.ipynb"' in html
    header, *cells = nbformat.read(tmp_path / "_build/html/_sources/book/index.ipynb", 4).cells
    assert [cell.source for cell in cells if cell.cell_type == "code"] == ["x = 2"]
    requirement = (
        f"breadth-depth[book] @ {repository_url}/archive/HEAD.zip"
        if repository_url
        else "../[book]"
    )
    assert f'pip install jupyterlab "{requirement}"' in header.source
    assert ".whl" not in header.source
    assert ("mybinder.org" in html) == ("Binder" in header.source) == bool(repository_url)


@pytest.mark.parametrize(
    ("environment", "remote_url", "expected_url"),
    [
        ({}, None, None),
        ({}, "https://example.org/a/b.git", None),
        ({}, "git@github.com:a/b.git", "https://github.com/a/b"),
        ({}, "https://user:secret@github.com/a/b.c", "https://github.com/a/b.c"),
        ({"GITHUB_REPOSITORY": "c/d"}, "git@github.com:a/b.git", "https://github.com/c/d"),
        ({"GITHUB_REPOSITORY": "c/d", "GITHUB_SERVER_URL": "https://example.org"}, None, None),
        (
            {"BOOK_REPOSITORY": "https://github.com/e/f/", "GITHUB_REPOSITORY": "c/d"},
            None,
            "https://github.com/e/f",
        ),
    ],
)
def test_find_repository_url_follows_precedence(tmp_path, environment, remote_url, expected_url):
    if remote_url:
        if not shutil.which("git"):
            pytest.skip("git is not installed")
        subprocess.run(["git", "init", "-q", tmp_path], check=True)
        subprocess.run(["git", "-C", tmp_path, "remote", "add", "origin", remote_url], check=True)
    assert launch_buttons.find_repository_url(environment, tmp_path) == expected_url


@pytest.mark.parametrize(
    ("repository_url", "expected_url"),
    [
        ("https://github.com/A/b", "https://a.github.io/b/book/"),
        ("https://github.com/A/A.github.io", "https://a.github.io/book/"),
    ],
)
def test_get_site_url_supports_project_and_user_sites(repository_url, expected_url):
    assert launch_buttons.get_site_url(repository_url) == expected_url


@pytest.mark.parametrize("url", ["a/b", "https://gitlab.com/a/b", 'https://github.com/a/b"><i>'])
def test_find_repository_url_rejects_invalid_url(tmp_path, url):
    with pytest.raises(ConfigError, match="BOOK_REPOSITORY"):
        launch_buttons.find_repository_url({"BOOK_REPOSITORY": url}, tmp_path)
