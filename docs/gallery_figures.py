"""Run the scans of gallery.md and the example of methods.md, and copy their figures. Run from the top folder.

The CPU time that is printed for each counts only what was computed: stored flows are reused.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

import xarray as xr
from copy_figures import FIGURES, copy

CONFIGS = [Path("config/examples/boundaries.yaml"), *sorted(Path("config/gallery").glob("*.yaml"))]
DIAGRAMS = ("hubbard_plane", "van_hove", "kagome", "wse2", "sr2ruo4", "holstein", "kagome_phonons", "neel")
# Figure → its scan, and the point whose sheet it shows.
SHEETS: dict[str, tuple[str, dict[str, float]]] = {
    "nickelate": ("nickelate", {"point": 0}),
    "altermagnet": ("altermagnet", {"point": 0}),
    "chiral": ("chiral", {"filling": 0.605}),
    "loop_currents": ("loop_currents", {"V2": 1.0}),
    "sr2ruo4_sheet": ("sr2ruo4", {"strain.xx": 0.0}),
    "moved_levels": ("moved_levels", {"point": 0}),
    "thermal_sheet": ("square_parquet", {"temperature": 0.2}),
}


def timed(*arguments: str) -> None:
    before = os.times()
    subprocess.run([sys.executable, *arguments], check=True)
    after = os.times()
    seconds = after.children_user + after.children_system - before.children_user - before.children_system
    print(f"{arguments[-1]}: {seconds:.0f} CPU seconds")


def copy_all() -> None:
    scans = Path("results/scans")
    for name in DIAGRAMS:
        copy(scans / name / "phase_diagram.png", FIGURES / f"{name}.png")
    for name, (scan, where) in SHEETS.items():
        point = xr.load_dataset(scans / scan / "phase_diagram.nc").sel(where)
        copy(scans / scan / f"sheets/{point.hash.item()}.png", FIGURES / f"{name}.png")
    copy(Path("results/regulators.png"), FIGURES / "regulators.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cores", default="all")
    cores = parser.parse_args().cores
    for config in CONFIGS:
        timed("-m", "snakemake", "--cores", cores, "--configfile", str(config))
    timed("config/examples/regulators.py")
    timed("docs/thermal_figure.py")
    copy_all()
