"""Test the contents of the source distribution and the wheel."""

import shutil
import subprocess
import sys
import tarfile
import zipfile

import pytest

from helpers.examples import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("distributions")]
VIRTUAL_ENVIRONMENTS = [path.parent.name for path in ROOT.glob("*/pyvenv.cfg")]
UNTRACKED_FILES = [
    ".venv/pyvenv.cfg",
    ".venv313/pyvenv.cfg",
    "my env/pyvenv.cfg",
    "_build/index.html",
]


@pytest.fixture(scope="module")
def distributions(tmp_path_factory):
    """Build the source distribution, and then the wheel from it."""
    output_directory = tmp_path_factory.mktemp("dist")
    source_copy = output_directory / "copy"
    shutil.copytree(
        ROOT,
        source_copy,
        ignore=lambda *_: {".git", "_build", "node_modules", *VIRTUAL_ENVIRONMENTS},
    )
    for name in UNTRACKED_FILES:
        (source_copy / name).parent.mkdir(exist_ok=True)
        (source_copy / name).touch()
    command = [
        sys.executable,
        "-m",
        "build",
        "--no-isolation",
        "--outdir",
        output_directory,
        source_copy,
    ]
    subprocess.run(command, check=True, capture_output=True)
    return next(output_directory.glob("*.tar.gz")), next(output_directory.glob("*.whl"))


def test_wheel_is_typed_and_requires_only_numpy_and_scipy(distributions):
    with zipfile.ZipFile(distributions[1]) as wheel:
        assert "breadth_depth/py.typed" in wheel.namelist()
        (metadata,) = (name for name in wheel.namelist() if name.endswith("METADATA"))
        lines = wheel.read(metadata).decode().splitlines()
    core_requirements = [
        line for line in lines if line.startswith("Requires-Dist") and "extra" not in line
    ]
    assert [line.split()[1].split(">")[0] for line in core_requirements] == ["numpy", "scipy"]


def test_wheel_imports_without_book_dependencies(distributions, tmp_path):
    program = f"""
import sys
sys.path.insert(0, {str(distributions[1])!r})
import breadth_depth as bd
assert ".whl" in bd.__file__
print(bd.optimal_breadth(bd.Uniform(), 100).m)
print({{"sympy", "mpmath", "matplotlib", "scipy.stats", "scipy.optimize"}} & {{*sys.modules}})
"""
    output = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert output.split() == ["23", "set()"]


def test_sdist_contains_book_sources(distributions):
    with tarfile.open(distributions[0]) as sdist:
        names = {name.split("/", 1)[1] for name in sdist.getnames()}
    book_paths = [
        path for path in (ROOT / "book").rglob("*") if path.suffix in (".md", ".py", ".css", ".js")
    ]
    expected_names = {
        "Makefile",
        "_config.yml",
        "_toc.yml",
        "requirements.txt",
        "book/references.bib",
    }
    expected_names |= {
        path.relative_to(ROOT).as_posix() for path in book_paths if "checkpoint" not in path.name
    }
    assert expected_names <= names
    assert not names & {*UNTRACKED_FILES}
