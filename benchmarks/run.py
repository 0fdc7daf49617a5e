"""Prints the figures of docs/performance.md: `python benchmarks/run.py [SECTION ...]`, on an idle machine."""

import argparse
import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before any library starts its own

import against_peer  # noqa: E402
import automatic  # noqa: E402
import dynamic  # noqa: E402
import kernels  # noqa: E402
import materials  # noqa: E402
import scans  # noqa: E402
import whole_flows  # noqa: E402

USUAL = {
    "converged": automatic.converged,
    "steps": against_peer.steps,
    "critical-scale": against_peer.critical_scale,
    "orbitals": automatic.several_orbitals,
    "materials": materials.short_bonds,
    "converged-materials": materials.automatic,
    "two-cores": materials.two_cores,
    "dynamic": dynamic.solutions,
    "kernels": kernels.shares,
    "start-up": whole_flows.start_up,
    "analysis": whole_flows.analysis,
    "fine-mesh": whole_flows.fine_mesh,
    "automatic": automatic.short_bonds,
    "depth": automatic.depth,
    "q-check": automatic.cost_of_the_check,
    "workflow": scans.overhead,
    "planning": scans.planning,
}
LONG = {
    "large-cells": automatic.large_cells,
    "ranks": whole_flows.ranks,
    "production": whole_flows.production,
    "flake": whole_flows.flake,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(USUAL | LONG)}; the last four on request")
    for name in parser.parse_args().sections or USUAL:
        if name not in USUAL | LONG:
            parser.error(f"there is no section {name}")
        print(f"\n## {name}\n", flush=True)
        (USUAL | LONG)[name]()
