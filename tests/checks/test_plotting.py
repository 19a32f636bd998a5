"""Test the figure style."""

import subprocess
import sys


def test_use_style_overrides_user_matplotlibrc(tmp_path):
    (tmp_path / "matplotlibrc").write_text(
        "text.usetex: True\nfont.family: Absent\naxes.grid: True"
    )
    program = """
import matplotlib.pyplot as plt
from breadth_depth.plotting import use_style
use_style()
plt.title("$C$ and words")
plt.savefig("figure.png")
print(plt.rcParams["axes.grid"])
"""
    process = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert (process.stdout, process.stderr) == ("False\n", "")
