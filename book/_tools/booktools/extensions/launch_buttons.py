"""Add the Binder and repository buttons if the repository's URL is known."""

import os
import re
import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.errors import ConfigError

GITHUB_URL_PATTERN = re.compile(
    r"""
    (?: https://(?:[^@/]+@)?github\.com/  # An HTTPS remote may include credentials.
      | (?:ssh://)?git@github\.com[:/] )
    (?P<repository> [\w-]+/[\w.-]+? )
    (?:\.git)?/?
    """,
    re.VERBOSE,
)
BINDER_OPTIONS = {"binderhub_url": "https://mybinder.org", "notebook_interface": "jupyterlab"}


def _run_git(directory: Path, *arguments: str) -> str:
    """Return the output of git, or "" if git is missing or `directory` is not a repository root."""
    # An unpacked sdist may be inside the working tree of another project.
    if not (directory / ".git").exists() or not shutil.which("git"):
        return ""
    process = subprocess.run(["git", "-C", directory, *arguments], capture_output=True, text=True)
    return process.stdout.strip()


def find_repository_url(environment: Mapping[str, str], directory: Path) -> str | None:
    """Return the first GitHub URL from BOOK_REPOSITORY, GitHub Actions or the git remotes."""
    configured_url = environment.get("BOOK_REPOSITORY", "")
    if configured_url and not GITHUB_URL_PATTERN.fullmatch(configured_url):
        # The message omits the value, because a URL may include credentials.
        raise ConfigError("BOOK_REPOSITORY must have the form https://github.com/OWNER/NAME")
    server_url = environment.get("GITHUB_SERVER_URL", "https://github.com")
    remotes = sorted(_run_git(directory, "remote").split(), key=lambda name: name != "origin")
    candidate_urls = [configured_url, f"{server_url}/{environment.get('GITHUB_REPOSITORY', '')}"]
    candidate_urls += [_run_git(directory, "remote", "get-url", remote) for remote in remotes]
    matches = filter(None, map(GITHUB_URL_PATTERN.fullmatch, candidate_urls))
    return next((f"https://github.com/{match['repository']}" for match in matches), None)


def get_site_url(repository_url: str) -> str:
    """Return the GitHub Pages URL of the directory that contains the published chapters."""
    owner, name = repository_url.split("/")[-2:]
    host = f"{owner.lower()}.github.io"
    return f"https://{host}/book/" if name.lower() == host else f"https://{host}/{name}/book/"


def configure_buttons(app: Sphinx, config: Config) -> None:
    repository_url = find_repository_url(os.environ, Path(app.srcdir))
    config.html_theme_options.update(
        repository_url=repository_url or "",
        # HEAD resolves to the repository's default branch, regardless of its name.
        repository_branch="HEAD",
        use_repository_button=bool(repository_url),
        launch_buttons=BINDER_OPTIONS if repository_url else {},
    )


def register_handlers(app: Sphinx) -> None:
    app.connect("config-inited", configure_buttons, priority=100)
