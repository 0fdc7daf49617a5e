"""The DAG of docs/workflow.md, as Snakemake draws it. Needs Graphviz's dot."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from frgcore.scan.template import init

FIGURE = Path(__file__).resolve().parent / "figures/dag.png"

MODEL = {"name": "hubbard", "U": 3, "mu": "van_hove"}
CONFIG = {
    "scans": {
        "light": {"model": MODEL, "axes": {"t_prime": {"start": 0, "stop": -0.5, "num": 11}}},
        "large": {
            "model": MODEL,
            "method": {"name": "grid", "mesh": [12, 12]},
            "axes": {"t_prime": [-0.1, -0.4]},
            "ranks": 2,
        },
    },
    "overlays": {"both": {"scans": ["light", "large"]}},
}

with tempfile.TemporaryDirectory() as name:
    init(Path(name), update=False)
    Path(name, "config/config.yaml").write_text(json.dumps(CONFIG))
    graph = subprocess.check_output([sys.executable, "-m", "snakemake", "--dag"], cwd=name)
subprocess.run(["dot", "-Tpng", "-Gdpi=110", f"-o{FIGURE}"], input=graph, check=True)
