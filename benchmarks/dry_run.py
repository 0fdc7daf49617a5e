"""Time `snakemake --dry-run` on a scan of 10,000 points."""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from frgcore.scan.template import init

CONFIG = """
scans:
  plane:
    model: {{name: hubbard, U: 3}}
    method: {{name: tufrg, mesh: [24, 24], bond_length: 2.01}}
    axes:
      t_prime: {{start: 0, stop: -0.5, num: {side}}}
      filling: {{start: 0.2, stop: 0.5, num: {side}}}
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=100, help="values on each of the two axes")
    parser.add_argument("options", nargs="*", help="for snakemake, after --; default: --cores 2")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        init(Path(name), update=False)
        (Path(name) / "config/config.yaml").write_text(CONFIG.format(side=arguments.side))
        command = [sys.executable, "-m", "snakemake", "--dry-run", *(arguments.options or ["--cores", "2"])]
        start = time.perf_counter()
        output = subprocess.run(command, cwd=name, check=True, capture_output=True, text=True).stdout
        wall = time.perf_counter() - start
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(
        f"{output.count('rule flow:')} flows planned in {usage.ru_utime + usage.ru_stime:.1f} s of CPU time, "
        f"{wall:.1f} s of wall time and {usage.ru_maxrss / 1024:.0f} MB"
    )


if __name__ == "__main__":
    main()
