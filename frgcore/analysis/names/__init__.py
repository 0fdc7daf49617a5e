"""The name that a paper would give a state. docs/orders.md states these rules in words.

Each rule returns None where the evidence does not decide, and the family's label then stands.
"""

from frgcore.analysis.instability import Instability
from frgcore.analysis.names.charge import charge_name
from frgcore.analysis.names.magnets import likely_magnet, magnet_name
from frgcore.analysis.names.pairing import (
    FermiGaps,
    has_accidental_nodes,
    likely_superconductor,
    pairing_name,
)
from frgcore.analysis.states import OrderPattern, single_q_states


def name_of(
    instability: Instability, label: str, scale: float, solved: list[OrderPattern]
) -> tuple[str, OrderPattern, bool]:
    """The name, the pattern that it describes, and whether that has accidental nodes.

    `solved` are the lowest states of mean-field theory, which must agree on their name if there are several.
    Without any, the likeliest state at a single q is taken.
    """
    seeds = single_q_states(instability)
    patterns, gaps = [pattern.normalised() for pattern in solved], None
    if instability.kind == "CDW":
        names = {charge_name(instability, label)}
    elif instability.kind == "SDW":
        if not solved:
            patterns = likely_magnet(instability, label, seeds)
        names = {magnet_name(instability, label, pattern) for pattern in patterns}
    else:
        gaps = FermiGaps.of(instability, scale)
        if not solved:
            patterns = likely_superconductor(gaps, seeds)
        names = {pairing_name(instability, label, pattern, gaps) for pattern in patterns}
    agreed = names.pop() if len(names) == 1 else None
    # A solved pattern keeps its size, in units of energy. A seed stands in if no state is the likeliest.
    shown = [*solved, *patterns, *seeds][0]
    return label if agreed is None else agreed, shown, has_accidental_nodes(gaps, label, shown)
