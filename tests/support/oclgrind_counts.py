"""Prints Oclgrind's counts of global loads and atomic adds in a projection without the SIR and in one with it.

The elements and the voxels are the paper's. The grid and the scanner are about a third of its size.
"""

import json
import os
import re
import subprocess
import sys
from collections import Counter, defaultdict


def project(sir):
    import numpy as np

    import oatbench as ob
    from kernels_cl import build_backend

    backend = build_backend(next(device for device in ob.devices() if "Oclgrind" in device.driver), "gpu")
    detectors = ob.Detectors.sphere(22e-3, 1, 3 if sir else 12, size=(2e-3, 2e-3))
    scan = ob.Acquisition(detectors, 20e6, 400)
    model = ob.SphericalVoxelModel(scan, ob.Grid((48, 48, 128), 0.14e-3), np.arange(1, 21) * 0.25e6, backend, sir=sir)
    model.forward(np.ones(model.grid.shape))
    (plan,) = (part.plan for part in model.engine.projection.parts)
    layers = plan.tables.fans.layers
    entries = int(layers @ plan.row_range()[1]) * plan.shape[2]
    sizes = {"voxels": model.grid.size, "layers": int(layers.sum()), "entries": entries, "channels": plan.channels}
    print(json.dumps(sizes), file=sys.stderr)


def count(kind):
    environment = os.environ | {"OCLGRIND_INST_COUNTS": "1"}
    result = subprocess.run([sys.executable, __file__, kind], env=environment, capture_output=True, text=True)
    counts = defaultdict(Counter)
    for kernel, lines in re.findall(r"for kernel '(\w+)':\n(.*?)\n\n", result.stdout, re.S):
        # An atomic add of floats is one atomic_or and, where nothing else writes, one exchange.
        for name, pattern in (("loads", "load global"), ("atomic adds", r"call \S*atomic_or")):
            counts[kernel][name] += sum(int(n.replace(",", "")) for n in re.findall(rf"([\d,]+) - {pattern}", lines))
    return json.loads(result.stderr.splitlines()[-1]) | counts | {"all": sum(counts.values(), Counter())}


if __name__ == "__main__":
    if sys.argv[1:]:
        project(sys.argv[1] == "sir")
    else:
        print(json.dumps({kind: count(kind) for kind in ("points", "sir")}, indent=1))
