import contextlib
import io
import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

import oatbench as ob
from oatbench import cli
from oatbench.cli.console import log

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "oatbench"]
TERMINATE = getattr(signal, "SIGBREAK", signal.SIGTERM)
ON_WINDOWS = sys.platform == "win32"


def link(target, name):
    """On Windows a symbolic link takes a privilege, so users have hard ones."""
    (os.link if ON_WINDOWS else os.symlink)(target, name)


def long(*values):
    """A case of a parametrised test that only `make test-long` runs."""
    return pytest.param(*values, marks=pytest.mark.long)


def error(value, reference):
    return np.linalg.norm(value - reference) / np.linalg.norm(reference)


def run(line):
    """The command line, in this process."""
    out, err, handler = io.StringIO(), io.StringIO(), signal.getsignal(TERMINATE)
    arguments = line.split() if isinstance(line, str) else list(map(str, line))
    status = 0
    with (
        mock.patch.object(sys, "argv", ["oatbench", *arguments]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            cli.main()
        except SystemExit as stop:
            status = stop.code
        finally:
            log.handlers = []
            signal.signal(TERMINATE, handler)
    return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())


def ok(line):
    result = run(line)
    assert result.status == 0, result.err
    return result.out + result.err


def spawn(command, timeout=600, cwd=None, encoding=None, **environment):
    words = list(map(str, command))
    settings = {"text": True, "encoding": encoding, "timeout": timeout, "cwd": cwd}
    return subprocess.run(words, env=os.environ | environment, capture_output=True, **settings)
    words = list(map(str, command))
    return subprocess.run(words, env=os.environ | environment, capture_output=True, text=True, timeout=timeout, cwd=cwd)


def python(code, **environment):
    return spawn([sys.executable, "-c", code], **environment)


def small_scan(rings=6, views=5, **changes):
    """One sphere inside a small scanner: signals, acquisition, grid and phantom."""
    settings = {"sampling_rate": 20e6, "samples": 150, "t0": 6e-6, "sound_speed": 1500.0} | changes
    acquisition = ob.Acquisition(ob.Detectors.sphere(15e-3, rings, views), **settings)
    phantom = ob.Phantom((0.3e-3, -0.2e-3, 0.1e-3), 0.7e-3, blur=0.6e-3)
    return ob.simulate(phantom, acquisition), acquisition, ob.Grid((17, 15, 19), 0.2e-3), phantom


def random_scan(seed, shape=(19, 17, 21), detectors=5, eir=True):
    """Elements in random places and orientations about an off-centre grid."""
    random = np.random.default_rng(seed)
    grid = ob.Grid(shape, 0.14e-3, random.uniform(-1e-3, 1e-3, 3))
    outward = random.standard_normal((detectors, 3))
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    normals = -outward + 0.15 * random.standard_normal((detectors, 3))
    positions = outward * random.uniform(12e-3, 15e-3, (detectors, 1))
    layout = ob.Detectors(positions, normals, size=(1.5e-3, 0.8e-3), edges=random.standard_normal((detectors, 3)))
    taps = np.hanning(9) * random.uniform(0.2, 1, 9)
    response = ob.EIR(taps, 31e6, 3) if eir else None
    return ob.Acquisition(layout, 20e6, 151, 5.3e-6, 1490.0, 2000.0, response), grid
