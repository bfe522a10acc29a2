"""Follows the README's commands for Windows in a fresh Wine prefix, and then runs the self-test and the tests there.

It needs Wine and micromamba, which fetches conda-forge's Python for Windows. Arguments replace TESTS for pytest.
"""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
WORK = ROOT / ".venv/windows"
PYTHON = WORK / "python"
PREFIX = WORK / "prefix"
CLONE = PREFIX / "drive_c/My lab/oatbench"
SCRIPTS = r".venv\Scripts"
TESTS = [
    "tests/windows",
    "tests/files",
    "tests/cli/test_cli.py",
    "tests/options/test_scanner.py",
    "tests/project/test_stored.py",
    "tests/scans/test_ithera.py",
    "tests/scans/test_lab_files.py",
    "tests/workflow/test_long_runs.py",
]


def windows_path(path):
    return "Z:" + str(path).replace("/", "\\")


SETTINGS = {
    "WINEPREFIX": str(PREFIX),
    "WINEDEBUG": "-all",
    # No offers of .NET or a browser, no entries in the host's menus, and Python's own C library.
    "WINEDLLOVERRIDES": "mscoree,mshtml,winemenubuilder.exe=;ucrtbase=n,b",
    "WINEPATH": f"{windows_path(PYTHON)};{windows_path(PYTHON / 'Library/bin')}",
    "PIP_CONSTRAINT": windows_path(WORK / "constraints.txt"),
    "PIP_CACHE_DIR": windows_path(WORK / "downloads"),
    # Only the modules that are used get compiled, and only once.
    "PIP_COMPILE": "0",
    "PYTHONDONTWRITEBYTECODE": "",
    "PIP_QUIET": "1",
}
if public_data := os.environ.get("OATBENCH_TEST_DATA"):
    SETTINGS["OATBENCH_TEST_DATA"] = windows_path(Path(public_data).resolve())


def type_in(line):
    """As a batch file, since Wine would put its own quotes around a command's words. It gets pipes, since under Wine
    Python cannot start on some other kinds of file."""
    (CLONE / "typed.bat").write_text(f"{line}\r\n")
    began = time.perf_counter()
    streams = {"input": b"", "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    done = subprocess.run(
        ["wine", "cmd", "/c", "typed.bat"], cwd=CLONE, env=os.environ | SETTINGS, timeout=1500, **streams
    )
    said = done.stdout.decode("cp1252", "replace")
    print(f"{said}({time.perf_counter() - began:.1f} s)", flush=True)
    if done.returncode:
        sys.exit(f"under Wine, that ended with status {done.returncode}")
    return said


def make_desktop():
    for program in ("wine", "micromamba"):
        if not shutil.which(program):
            sys.exit(f"install {program} first")
    if not (PYTHON / "python.exe").exists():
        create = ["micromamba", "create", "-qy", "-p", PYTHON, "--platform", "win-64", "-c", "conda-forge"]
        subprocess.run([*create, "python=3.11"], check=True)
    # Newer ones need pydantic_core, which Wine 8 cannot load.
    (WORK / "constraints.txt").write_text("typer<0.20\n")
    shutil.rmtree(PREFIX, ignore_errors=True)
    listed = subprocess.check_output(["git", "ls-files", "-co", "--exclude-standard"], cwd=ROOT, text=True)
    for name in listed.splitlines():
        if (ROOT / name).exists():
            (CLONE / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, CLONE / name)


@contextlib.contextmanager
def booted():
    """Wine would otherwise start and stop its services for each command."""
    quietly = {"env": os.environ | SETTINGS, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.run(["wineserver", "--persistent"], check=True, **quietly)
    try:
        subprocess.run(["wine", "winecfg", "-v", "win10"], check=True, **quietly)
        yield
    finally:
        subprocess.run(["wineserver", "--kill"], check=False, **quietly)


def use_the_product():
    commands = re.search(r"^```bat\n(.*?)^```", (ROOT / "README.md").read_text(), re.M | re.S)[1]
    said = "".join(type_in(line) for line in commands.splitlines())
    if "device: opencl" not in said or "RMSE against the phantom: 0.023" not in said:
        sys.exit("the demo did not give its image on an OpenCL device")
    type_in(rf"{SCRIPTS}\oatbench selftest --backend opencl")
    type_in(rf"{SCRIPTS}\pip install pytest hypothesis pynrrd")
    type_in(rf"{SCRIPTS}\pip install --no-deps pacfish")
    type_in(rf"{SCRIPTS}\pytest -q {' '.join(sys.argv[1:] or TESTS)}")


if __name__ == "__main__":
    make_desktop()
    with booted():
        use_the_product()
