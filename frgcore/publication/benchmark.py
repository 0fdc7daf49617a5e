"""The benchmark data set of one test system: its input, the maxima of each step and the final vertex."""

from pathlib import Path

import numpy as np
import yaml

from frgcore.config.publication import Benchmark
from frgcore.files import atomic
from frgcore.flow.driver import run
from frgcore.publication.compare import whole
from frgcore.publication.systems import SYSTEMS, euler_point
from frgcore.version import __version__

_COLUMNS = ("scale", "step_P", "step_C", "step_D", "vertex_max")
_HEADER = f"""\
# The input of the files in this folder, which frgcore {__version__} computed.
# maxima.csv: after each step, Λ, the largest |step × channel| of P, C and D, and the largest |V|.
# vertex.npy: the final V[k1, k2, k3, a1, a2, a3, a4] as complex128.
"""


def write(system: str, settings: Benchmark, folder: Path) -> None:
    point = euler_point(SYSTEMS[system], settings)
    result = run(point)
    result.save(folder / "flow.h5")
    with atomic(folder / "point.yaml") as path:
        path.write_text(_HEADER + yaml.safe_dump(point, sort_keys=False, default_flow_style=None), "utf-8")
    with atomic(folder / "maxima.csv") as path:
        table = np.transpose([result.history[name] for name in _COLUMNS])
        np.savetxt(path, table, fmt="%.17g", delimiter=",", header=",".join(_COLUMNS), comments="")
    with atomic(folder / "vertex.npy") as path, path.open("wb") as handle:
        np.save(handle, whole(result.vertex))
