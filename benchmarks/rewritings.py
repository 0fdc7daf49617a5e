"""Does the answer depend on how a model is written? `python benchmarks/rewritings.py [FIRST LAST]`

Each seed draws one model, and writes it anew in two single ways and in one random combination of three.
"""

import sys
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parent.parent / "tests"))

from standard.rewritings import CHEAP, DEARER, REWRITINGS, differences, outcome, rewritten  # noqa: E402

SEEDS = (1000, 1047)
FAMILIES = list((CHEAP | DEARER).items())
COMBINED = 3


def trials(seed: int) -> list[tuple[str, list[str], float]]:
    """The rewriting, what differs, and |Δ ln Λc|."""
    rng, (name, family) = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    section, found = family(rng), []
    plain = outcome(section)
    singles = [[REWRITINGS[(2 * seed + n) % len(REWRITINGS)]] for n in range(2)]
    for chosen in [*singles, list(rng.choice(np.array(REWRITINGS[1:]), COMBINED, replace=False))]:
        other = outcome(rewritten(section, chosen, rng))
        shift = abs(np.log(other[0].critical_scale / plain[0].critical_scale))
        names, wrong = [each.__name__ for each in chosen], differences(plain, other)
        print(
            seed,
            name,
            *names,
            f"{shift:.1e}",
            *([wrong, plain[1], "|", other[1]] if wrong else []),
            flush=True,
        )
        found.append((names[0] if len(names) == 1 else "three at once", wrong, shift))
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    first, last = map(int, sys.argv[1:] or SEEDS)
    by_kind = defaultdict(list)
    for seed in range(first, last + 1):
        for kind, *trial in trials(seed):
            by_kind[kind].append(trial)
    print("| Rewriting | Models | Agree | Largest shift of Λc |\n|---|---|---|---|")
    for kind, group in sorted(by_kind.items()):
        agree, largest = sum(not wrong for wrong, _ in group), np.nanmax([shift for _, shift in group])
        print(f"| {kind} | {len(group)} | {agree} | {largest:.2%} |")
