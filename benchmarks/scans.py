"""What the workflow adds to the flows of a scan, and how long it takes to plan one."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from frgcore.scan.template import init

LIGHT = {"name": "tufrg", "mesh": [12, 12], "refine": 15, "bond_length": 1.5}
SNAKEMAKE = [sys.executable, "-m", "snakemake"]

# The same points in one Python process. The clock starts after a first point, with all libraries loaded.
_IN_ONE_PROCESS = """
import sys, time
import frgcore
from frgcore.scan.planning.plan import load_plan
from frgcore.scan.store import Store

scan = load_plan([], {}, Store()).scans["plane"]
points = [entry.point for entry in scan.entries(scan.start)]
frgcore.analyze(frgcore.run(points[0]))
wall, cpu = time.perf_counter(), time.process_time()
for point in points:
    frgcore.analyze(frgcore.run(point))
print(time.perf_counter() - wall, time.process_time() - cpu)
"""


class Usage(NamedTuple):
    wall: float
    cpu: float  # of all processes
    output: str


@contextmanager
def plane(rows: int, columns: int, method: dict[str, Any]) -> Iterator[Path]:
    """A working folder with a scan of the Hubbard model's t′–filling plane."""
    axes = {
        "t_prime": {"start": 0, "stop": -0.45, "num": rows},
        "filling": {"start": 0.3, "stop": 0.5, "num": columns},
    }
    scan = {"model": {"name": "hubbard", "U": 3}, "method": method, "axes": axes}
    with tempfile.TemporaryDirectory() as name:
        init(Path(name), update=False)
        Path(name, "config/config.yaml").write_text(json.dumps({"scans": {"plane": scan}}))
        yield Path(name)


def measure(command: list[str], folder: Path) -> Usage:
    began = time.perf_counter()
    process = subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    assert process.stdout
    output = process.stdout.read()
    _, status, used = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(output)
    return Usage(time.perf_counter() - began, used.ru_utime + used.ru_stime, output)


def overhead() -> None:
    with plane(10, 20, LIGHT) as folder:
        wall, cpu = map(float, measure([sys.executable, "-c", _IN_ONE_PROCESS], folder).output.split()[-2:])
        workflow = measure([*SNAKEMAKE, "--cores", "1"], folder)
        if len(list(folder.glob("results/flows/*/analysis-*.nc"))) != 200:
            raise RuntimeError(workflow.output)
    print("| 200 light points | Wall time | CPU time |\n|---|---|---|")
    print(f"| flows and analyses in one process, without its start | {wall:.1f} s | {cpu:.1f} s |")
    print(f"| `snakemake --cores 1`, from start to figure | {workflow.wall:.1f} s | {workflow.cpu:.1f} s |")
    print(f"| ratio | {workflow.wall / wall:.2f} | {workflow.cpu / cpu:.2f} |")
    print(f"\nThe workflow printed {len(workflow.output.splitlines())} lines.")


def planning() -> None:
    print("| `snakemake --dry-run` | Wall time | CPU time |\n|---|---|---|")
    for rows, columns in ((100, 100), (250, 400)):
        with plane(rows, columns, {"name": "tufrg", "mesh": [24, 24], "bond_length": 2.01}) as folder:
            used = measure([*SNAKEMAKE, "--dry-run", "--cores", "1"], folder)
        if f"Flows to compute: {rows * columns}." not in used.output:
            raise RuntimeError(used.output)
        print(f"| {rows * columns:,} points | {used.wall:.1f} s | {used.cpu:.1f} s |")
