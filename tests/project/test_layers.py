"""The layers of `pyproject.toml` hold, and the check notices an import that breaks them."""

import shutil
import sys
from pathlib import Path

import pytest
from helpers import ROOT, spawn


@pytest.mark.parametrize(
    ("file", "line"),
    [
        ("oatbench/geometry/grid.py", ""),
        ("oatbench/geometry/grid.py", "from oatbench import cli"),
        ("oatbench/units.py", "def later():\n    import oatbench.files.arrays"),
        ("oatbench/device/arrays.py", "if TYPE_CHECKING:\n    from oatbench.device.backend import DeviceBackend"),
        ("kernels_cl/tiers.py", "from oatbench.methods import setup"),
        ("oatbench/in_no_layer.py", "import math"),
    ],
)
def test_imports_run_down_the_layers(tmp_path, file, line):
    for package in ("oatbench", "kernels_cl", "kernels_cuda", "reference_cpu"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    with (tmp_path / file).open("a") as module:
        module.write(f"{line}\n")
    result = spawn([Path(sys.executable).with_name("lint-imports"), "--no-cache"], cwd=tmp_path)
    assert (result.returncode, "BROKEN" in result.stdout) == ((1, True) if line else (0, False)), result.stdout
