"""Checks that any number of devices agree. Run as a script where the devices come from the environment."""

import sys

import numpy as np
from helpers import error, random_scan, small_scan

import oatbench as ob
from oatbench.studies.selftest import probe


def everything(backend):
    signals, scan, grid, _ = small_scan()
    frames, thin = np.multiply.outer(np.arange(1.0, 6), signals), ob.Grid((17, 1, 19), 0.2e-3)
    yield ob.ubp(frames, scan, thin, backend)
    yield ob.pls(ob.InterpolationModel(scan, thin, backend), frames, 2, subsets=7).image
    for kernel in ("fast", "paper"):
        yield ob.ubp(signals, scan, grid, backend, kernel)
        yield from probe(ob.InterpolationModel(*random_scan(0), backend, kernel))[0]
        yield from probe(ob.SphericalVoxelModel(*random_scan(0), np.arange(1, 9) * 0.6e6, backend, kernel))[0]


def largest_difference(backend, single):
    return max(map(error, everything(backend), everything(single)))


if __name__ == "__main__":
    several = ob.mpi_backend("opencl") if sys.argv[1] == "mpi" else ob.get_backend("opencl", [0, 1], [1, 2])
    difference = largest_difference(several, ob.get_backend("opencl"))
    print(several, difference)
    sys.exit(0 if difference < 1e-5 else 1)
