"""Compare boundary refinement with the uniform scan of the same grid, at a cheap mesh.

Every point of the grid is computed once. Refinement is then replayed on those verdicts.
"""

import argparse
import json
import time
from pathlib import Path

import frgcore
from frgcore.config.workflow import read_config
from frgcore.scan.planning.plan import Plan
from frgcore.scan.points import Points
from frgcore.scan.refine import FinestGrid, Index, Labels
from frgcore.scan.store import Store

EXAMPLE = Path(__file__).resolve().parents[1] / "config/examples/boundaries.yaml"
CHEAP = json.dumps(
    {
        "method": {"name": "tufrg", "mesh": [12, 12], "bond_length": 1.5, "skip_q_check": True},
        "flow": {"stop": 0.01, "tolerance": 0.001},
        "boundaries": {"rounds": 3},
    }
)


def uniform_scan(points: Points, cache: Path | None) -> Labels:
    known = json.loads(cache.read_text()) if cache and cache.exists() else {}
    entries = list(points.entries(points.grid.level(1)))
    for entry in (entry for entry in entries if entry.hash not in known):
        result = frgcore.run(entry.point)
        known[entry.hash] = frgcore.analyze(result, methods=()).label if result.resolved else None
        if cache:
            cache.write_text(json.dumps(known))
    return {entry.index: known[entry.hash] for entry in entries}


def refine(grid: FinestGrid, uniform: Labels) -> tuple[Labels, int]:
    computed: dict[Index, str | None] = {}
    steps = 0
    while wanted := grid.wanted(computed):
        computed |= {index: uniform[index] for index in wanted}
        steps += 1
    return computed, steps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--changes", default=CHEAP, help="JSON merged into the example's scan")
    parser.add_argument("--cache", type=Path, help="a file that keeps the verdicts between runs")
    arguments = parser.parse_args()
    data = read_config([EXAMPLE], {"scans": {"hubbard_plane": json.loads(arguments.changes)}})
    points = Plan(data, [EXAMPLE], Store()).scans["hubbard_plane"]
    grid, uniform = points.grid, uniform_scan(points, arguments.cache)
    computed, steps = refine(grid, uniform)

    refined = {index: computed[source] for index, source in grid.fill(computed).items()} | dict(computed)
    wrong = [index for index, label in uniform.items() if label and refined[index] not in (label, None)]
    expected, found = set(grid.brackets(uniform)), set(grid.brackets(computed))
    letters = dict(zip(sorted(set(uniform.values()) - {None}), "abcdefghijklmnop"))
    for row in reversed(range(grid.shape[1])):
        line = [(column, row) for column in range(grid.shape[0])]
        left = "".join(letters.get(uniform[index], "?") for index in line)
        right = "".join(letters.get(computed[index], "?") if index in computed else "." for index in line)
        print(left, right, sep="   ")
    print(", ".join(f"{letter}: {label}" for label, letter in letters.items()), "; ?: unresolved", sep="")
    print(f"{len(computed)} of {len(uniform)} flows ({len(computed) / len(uniform):.1%}) in {steps} steps")
    print(f"{len(found & expected)} of its {len(expected)} brackets, {len(found - expected)} others")
    print(f"{len(wrong)} points filled with another order; {time.process_time():.0f} s of CPU time")


if __name__ == "__main__":
    main()
